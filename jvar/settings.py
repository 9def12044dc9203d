"""Checks of the numbers that users pass as settings."""

import math
from numbers import Integral, Real
from typing import Any


def require_count(name: str, value: Any, minimum: int = 1) -> None:
    """Refuse anything but a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def require_seed(seed: Any) -> None:
    """Refuse anything but a whole number that fits a 64-bit key."""
    require_count("seed", seed, minimum=0)
    if seed >= 2**63:
        raise ValueError(f"seed must be below 2**63, not {seed}.")


def require_number(name: str, value: Any, above: float = 0.0, below: float = math.inf) -> None:
    """Refuse anything but a finite number strictly between the bounds; by default, a positive one."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [
            f"{word} {bound:g}"
            for word, bound in (("above", above), ("below", below))
            if math.isfinite(bound)
        ]
        raise ValueError(
            f"{name} must be a finite number {' and '.join(limits)}".rstrip() + f", not {value!r}."
        )


def require_pair(name: str, value: Any, meaning: str, first_above: float = 0.0) -> None:
    """Refuse anything but two numbers, of which the second is positive."""
    if not isinstance(value, tuple) or len(value) != 2:
        raise ValueError(f"{name} must be a pair, ({meaning}), not {value!r}.")
    require_number(f"The first of {name}=({meaning})", value[0], above=first_above)
    require_number(f"The second of {name}=({meaning})", value[1])


def require_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Refuse anything but one of `choices`."""
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def freeze(value: Any) -> Any:
    """Turn arrays and lists into nested tuples, so that a model that holds them is a hashable value."""
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    return tuple(freeze(item) for item in value) if isinstance(value, list | tuple) else value
