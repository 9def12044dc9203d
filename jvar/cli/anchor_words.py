"""The options that restrict, anchor or bound a model, from words on the command line or from a TOML table."""

from collections.abc import Mapping
from typing import Any

from jvar.cli.options import split_names
from jvar.data.names import select_names
from jvar.sampling.anchors import terms_of


def read_zeros(words: Any, known: list[str]) -> dict[str, list[str]]:
    """`zeros`, from words EQUATIONS=SERIES. Either side may have several names, joined by commas."""
    zeros: dict[str, list[str]] = {}
    for left, right in _pairs(words, "--zeros", "EQUATIONS=SERIES, like oil=infl,rate"):
        equations, out = (_names(side, known, "--zeros") for side in (left, right))
        for equation in equations:
            zeros.setdefault(equation, []).extend(out)
    return zeros


def read_steady_state(words: Any, known: list[str]) -> dict[str, dict[str, Any]]:
    """`steady_state`, from words NAME=MEAN,SD and NAME:DUMMY=MEAN,SD."""
    anchors: dict[str, dict[str, Any]] = {}
    form = "NAME=MEAN,SD, like infl=2,0.25"
    for left, right in _pairs(words, "--steady-state", form):
        name, _, dummy = (left, "", "") if left in known or ":" not in left else left.rpartition(":")
        select_names(known, name, "series that --steady-state can name")
        try:
            belief: Any = _mean_and_sd(right) if isinstance(right, str) else right
        except ValueError:
            raise ValueError(f"--steady-state takes {form}, not {f'{left}={right}'!r}.") from None
        terms, stated = anchors.setdefault(name, {}), {dummy: belief} if dummy else terms_of(belief)
        if terms.keys() & stated.keys():
            raise ValueError(f"--steady-state gives {left} two values; keep one.")
        terms |= stated
    return anchors


def read_lower_bound(words: Any, known: list[str]) -> dict[str, float]:
    """`lower_bound`, from words NAME=BOUND."""
    bounds, form = {}, "NAME=BOUND, like FEDFUNDS=0.25"
    for name, bound in _pairs(words, "--lower-bound", form):
        select_names(known, name, "series that --lower-bound can name")
        if name in bounds:
            raise ValueError(f"--lower-bound gives {name} two values; keep one.")
        try:
            bounds[name] = float(bound)
        except (ValueError, TypeError):
            raise ValueError(f"--lower-bound takes {form}, not {f'{name}={bound}'!r}.") from None
    return bounds


def _mean_and_sd(text: str) -> list[float]:
    mean, sd = text.split(",")
    return [float(mean), float(sd)]


def _pairs(words: Any, flag: str, form: str) -> list[tuple[str, Any]]:
    if isinstance(words, Mapping):
        return list(words.items())
    words = [] if words is None else list(map(str, words if isinstance(words, list | tuple) else [words]))
    if bare := [word for word in words if "=" not in word]:
        raise ValueError(f"{flag} takes {form}, not {bare[0]!r}.")
    return [word.rpartition("=")[::2] for word in words]


def _names(words: Any, known: list[str], flag: str) -> list[str]:
    names = split_names(words if isinstance(words, list) else str(words), known) or []
    return select_names(known, names, f"series that {flag} can name")[0]
