"""A scheme of identification, from flags and files."""

import re
import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jvar import Factors, Generalized, Heteroskedastic, LongRun, Proxy, Recursive, Signs
from jvar.cli.data_options import read_exog
from jvar.cli.options import Words, split_names
from jvar.data.names import select_names
from jvar.structural.base import Identification

_FLAGS = {
    "recursive": ["order"],
    "long-run": ["order"],
    "signs": ["signs"],
    "proxy": ["instrument", "target", "summed"],
}


@Parameter(name="*", group="Identification")
@dataclass(frozen=True, kw_only=True)
class SchemeOptions:
    """How shocks are identified.

    Args:
        identify: The scheme. By default recursive, or the one that --signs or --instrument implies.
        order: The order of the series, for recursive and long-run. `...` stands for all those not named.
        signs: A TOML file of sign and zero restrictions: a table `shocks.NAME` for each shock, with lines like
            gdp = "+", and optionally horizons = "0-5" above them.
        instrument: A data file that holds dates and one instrument.
        target: The series on which the instrument's strength is measured.
        summed: Sum the instrument's surprises, such as daily ones, within each of the fit's periods.
    """

    identify: (
        Literal["recursive", "long-run", "generalized", "signs", "proxy", "heteroskedastic", "factors"] | None
    ) = None
    order: Words = None
    signs: Path | None = None
    instrument: Path | None = None
    target: str | None = None
    summed: Annotated[bool, Parameter(negative=())] = False

    def build(self, series: list[str]) -> Identification:
        """The scheme, for a fit with these series."""
        name = self.identify or ("signs" if self.signs else "proxy" if self.instrument else "recursive")
        for flag in ("order", "signs", "instrument", "target", "summed"):
            if getattr(self, flag) and flag not in _FLAGS.get(name, []):
                raise ValueError(f"--{flag} does not apply to --identify {name}; leave one out.")
        if name in ("signs", "proxy") and not getattr(self, _FLAGS[name][0]):
            raise ValueError(f"--identify {name} needs a file; give it with --{_FLAGS[name][0]}.")
        if self.signs:
            return _read_signs(self.signs)
        with warnings.catch_warnings():
            if self.summed:
                warnings.filterwarnings("ignore", "Dates are skipped or uneven")
            instrument = read_exog(self.instrument)
        if instrument is not None:
            return Proxy(instrument, target=self.target, summed=self.summed)
        if name in _FLAGS:
            order = [... if word == "..." else word for word in split_names(self.order, series) or ["..."]]
            return Recursive(order) if name == "recursive" else LongRun(order)
        return {"generalized": Generalized, "heteroskedastic": Heteroskedastic, "factors": Factors}[name]()


def _read_signs(path: Path) -> Signs:
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    shocks = settings.pop("shocks", None)
    if not isinstance(shocks, dict) or not all(isinstance(stated, dict) for stated in shocks.values()):
        raise ValueError(
            f'{path} needs a table such as [shocks.demand] for each shock, with lines like gdp = "+".'
        )
    if settings:
        select_names(["horizons", "cumulative", "tries"], list(settings), f"settings of {path}")
    horizons = settings.pop("horizons", 0)
    if isinstance(horizons, int | float) and horizons:
        raise ValueError(f'horizons = {horizons} is ambiguous; write "0-{horizons}" or [{horizons}].')
    restrictions = {
        shock: {series: _by_horizon(signs) for series, signs in stated.items()}
        for shock, stated in shocks.items()
    }
    return Signs(restrictions, _horizons(horizons), **settings)


def _by_horizon(signs: Any) -> Any:
    return {_horizons(when): sign for when, sign in signs.items()} if isinstance(signs, dict) else signs


def _horizons(when: Any) -> Any:
    """TOML has no ranges, and its keys are text: "3" and "0-5", which includes 5, stand for them."""
    found = re.fullmatch(r"(\d+)(?:\s*-\s*(\d+))?", when) if isinstance(when, str) else None
    return range(int(found[1]), int(found[2] or found[1]) + 1) if found else when
