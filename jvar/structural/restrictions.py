"""Sign and zero restrictions, from the way users write them to a list of cells."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

from jvar.settings import SettingError, require_count

LONG_RUN = "long run"
_SIGNS = {"+": 1, "-": -1, "0": 0, 1: 1, -1: -1, 0: 0}

Sign = str | int
"""A response's sign: "+", "-" or 0."""

Horizons = int | str | Iterable[int | str]
"""One horizon, `LONG_RUN`, or several, such as `range(4)`."""


class SignRestriction(NamedTuple):
    """The sign of one response at one horizon, which is a number or `LONG_RUN`."""

    shock: str
    series: str
    horizon: Any
    sign: int

    def __str__(self) -> str:
        verb = ("lowers", "does not move", "raises")[self.sign + 1]
        return f"{self.shock!r} {verb} {self.series} {horizon_text(self.horizon)}"


def horizon_text(horizon: Any) -> str:
    """A horizon, for a message."""
    return "in the long run" if horizon == LONG_RUN else f"at horizon {horizon}"


def parse(restrictions: Any, horizons: Any) -> dict[str, list[SignRestriction]]:
    """Each shock's restrictions."""
    if not (
        isinstance(restrictions, Mapping)
        and restrictions
        and all(isinstance(stated, Mapping) for stated in restrictions.values())
    ):
        raise ValueError(
            'Signs needs a mapping from shocks to series to signs, like {"demand": {"gdp": "+", "prices": "+"}}, '
            f"not {restrictions!r}."
        )
    default = default_horizons(horizons)
    return {str(shock): _of_shock(str(shock), stated, default) for shock, stated in restrictions.items()}


def default_horizons(horizons: Any) -> list[Any]:
    """The horizons that an argument `horizons` means."""
    if isinstance(horizons, Real) and horizons != 0:
        raise SettingError(
            "horizons",
            f"horizons={horizons} is ambiguous; write range({horizons}) for the first {horizons}, starting "
            f"with the impact, or [{horizons}] for that one alone.",
        )
    return _horizons(horizons)


def _of_shock(shock: str, stated: Mapping, default: list[Any]) -> list[SignRestriction]:
    cells: dict[tuple[str, Any], SignRestriction] = {}
    for series, signs in stated.items():
        for cell in _of_series(shock, str(series), signs, default):
            if (earlier := cells.setdefault((cell.series, cell.horizon), cell)) != cell:
                raise ValueError(f"It cannot be that {earlier} and that {cell}; drop one.")
    if not any(cell.sign for cell in cells.values()):
        raise ValueError(f'Nothing fixes the sign of the shock {shock!r}; give it at least one "+" or "-".')
    return list(cells.values())


def _of_series(shock: str, series: str, signs: Any, default: list[Any]) -> Iterator[SignRestriction]:
    for when, sign in signs.items() if isinstance(signs, Mapping) else [(default, signs)]:
        if isinstance(sign, bool) or not isinstance(sign, str | Real) or sign not in _SIGNS:
            raise ValueError(
                f'The response of {series} to {shock!r} must be "+", "-" or 0, or a mapping from horizons to '
                f"those, not {sign!r}; leave out a series that is free."
            )
        yield from (SignRestriction(shock, series, horizon, _SIGNS[sign]) for horizon in _horizons(when))


def _horizons(when: Any) -> list[Any]:
    listed = list(when) if isinstance(when, Iterable) and not isinstance(when, str) else [when]
    if not listed:
        raise ValueError(f"{when!r} holds no horizon; the impact is horizon 0, or range(1).")
    for horizon in listed:
        if horizon != LONG_RUN:
            require_count("horizons", horizon, minimum=0, subject=f'A horizon other than "{LONG_RUN}"')
    return listed
