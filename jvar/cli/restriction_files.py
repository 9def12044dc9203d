"""The restrictions of `Signs`, from a TOML file."""

import copy
import dataclasses
import re
from pathlib import Path
from typing import Any

from jvar import Bound, Narrative, Signs
from jvar.cli.toml_tables import read_toml
from jvar.data.names import select_names

_SETTINGS = ["horizons", "units", "cumulative", "tries", "rotations", "narrative", "bounds"]


def read_signs(path: Path) -> Signs:
    """The restrictions in a file."""
    return signs_of(read_toml(path), path)


def signs_of(table: dict[str, Any], path: Path) -> Signs:
    """A table `shocks.NAME` for each shock, any tables `[[narrative]]` and `[[bounds]]`, and settings above them."""
    settings = copy.deepcopy(table)
    shocks = settings.pop("shocks", None)
    if not isinstance(shocks, dict) or not all(isinstance(stated, dict) for stated in shocks.values()):
        raise ValueError(
            f'{path} needs a table such as [shocks.demand] for each shock, with lines like gdp = "+".'
        )
    if settings:
        select_names(_SETTINGS, list(settings), f"settings of {path}")
    restrictions = {
        shock: {series: _by_horizon(signs) for series, signs in stated.items()}
        for shock, stated in shocks.items()
    }
    settings["horizons"] = _default_horizons(settings.get("horizons", 0))
    settings["narrative"] = [_narrative(table) for table in _tables(settings, "narrative", Narrative, path)]
    settings["bounds"] = [
        Bound(**table | {"horizons": _default_horizons(table.get("horizons", 0))})
        for table in _tables(settings, "bounds", Bound, path)
    ]
    return Signs(restrictions, **settings)


def horizon_range(when: Any) -> Any:
    """TOML has no ranges, and its keys are text: "3" and "0-5", which includes 5, stand for them."""
    found = re.fullmatch(r"(\d+)(?:\s*-\s*(\d+))?", when) if isinstance(when, str) else None
    return range(int(found[1]), int(found[2] or found[1]) + 1) if found else when


def _tables(settings: dict[str, Any], key: str, kind: type, path: Path) -> list[dict[str, Any]]:
    """The tables under a key, each with the arguments of `kind`."""
    tables = settings.get(key, [])
    tables = tables if isinstance(tables, list) else [tables]
    fields = dataclasses.fields(kind)
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    for table in tables:
        if isinstance(table, dict) and table:
            select_names([field.name for field in fields], list(table), f"keys of [[{key}]] in {path}")
        if not isinstance(table, dict) or not set(needed) <= set(table):
            raise ValueError(f"Each [[{key}]] in {path} must be a table that gives {' and '.join(needed)}.")
    return tables


def _narrative(table: dict[str, Any]) -> Narrative:
    dates = table.pop("dates")
    # A list of two dates would read as two events just as well as a span, so a span names its ends.
    if isinstance(dates, dict) and set(dates) == {"first", "last"}:
        return Narrative(dates=(dates["first"], dates["last"]), **table)
    if isinstance(dates, dict | list):
        raise ValueError(
            f'The dates of a [[narrative]] are one date, or a span such as {{ first = "1979-10", last = "1979-12" }}, '
            f"not {dates!r}; give separate dates a [[narrative]] each."
        )
    return Narrative(dates=dates, **table)


def _default_horizons(horizons: Any) -> Any:
    if isinstance(horizons, int | float) and horizons:
        raise ValueError(f'horizons = {horizons} is ambiguous; write "0-{horizons}" or [{horizons}].')
    return horizon_range(horizons)


def _by_horizon(signs: Any) -> Any:
    return {horizon_range(when): sign for when, sign in signs.items()} if isinstance(signs, dict) else signs
