"""A scheme of identification, from flags and files."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from jvar import Factors, Generalized, Heteroskedastic, LongRun, MaxShare, Proxy, Recursive
from jvar.cli.data_options import read_exog
from jvar.cli.options import Words, split_names
from jvar.cli.restriction_files import horizon_range, read_signs
from jvar.structural.base import Identification

_FLAGS = {
    "recursive": ["order"],
    "long-run": ["order"],
    "signs": ["signs"],
    "proxy": ["instrument", "target", "summed", "triangular"],
    "max-share": ["max_share", "share_horizon", "share_periods", "share_units", "share_zero"],
}
_IMPLIED = "signs", "proxy", "max-share"


@Parameter(name="*", group="Identification")
@dataclass(frozen=True, kw_only=True)
class SchemeOptions:
    """How shocks are identified.

    Args:
        identify: The scheme. By default recursive, or the one that --signs, --instrument or --max-share implies.
        order: The order of the series, for recursive and long-run. `...` stands for all those not named.
        signs: A TOML file of sign and zero restrictions: a table `shocks.NAME` for each shock, with lines like
            gdp = "+", and optionally horizons = "0-5" above them. Tables [[narrative]] and [[bounds]] hold the
            arguments of jvar.Narrative and jvar.Bound.
        instrument: A data file that holds dates and an instrument for each shock.
        target: The series on which the instrument's strength is measured. Several instruments need one each,
            joined by commas.
        summed: Sum the instrument's surprises, such as daily ones, within each of the fit's periods.
        triangular: What tells the shocks of several instruments apart, in their order. By default, instruments:
            none is correlated with a later shock. impact: no shock moves an earlier target on impact. equations: no
            target responds directly to a later one.
        max_share: The series of whose variance the shock explains as much as any can.
        share_horizon: The horizon of that variance, where 1 is the impact, or a range such as 1-40.
        share_periods: In place of a horizon, the shortest and the longest cycle in rows of the data, such as 6 32.
        share_units: The units of that series, such as level. By default, the model's.
        share_zero: Series that this shock does not move on impact.
    """

    identify: (
        Literal[
            "recursive",
            "long-run",
            "generalized",
            "signs",
            "proxy",
            "max-share",
            "heteroskedastic",
            "factors",
        ]
        | None
    ) = None
    order: Words = None
    signs: Path | None = None
    instrument: Path | None = None
    target: str | None = None
    summed: Annotated[bool, Parameter(negative=())] = False
    triangular: Literal["instruments", "impact", "equations"] | None = None
    max_share: str | None = None
    share_horizon: str | None = None
    share_periods: tuple[float, float] | None = None
    share_units: str | None = None
    share_zero: Words = None

    def build(self, series: list[str]) -> Identification:
        """The scheme, for a fit with these series."""
        name = self.identify or next((one for one in _IMPLIED if getattr(self, _FLAGS[one][0])), "recursive")
        for flag in (flag for flags in _FLAGS.values() for flag in flags):
            if getattr(self, flag) and flag not in _FLAGS.get(name, []):
                raise ValueError(
                    f"--{flag.replace('_', '-')} does not apply to --identify {name}; leave one out."
                )
        if name in ("signs", "proxy") and not getattr(self, _FLAGS[name][0]):
            raise ValueError(f"--identify {name} needs a file; give it with --{_FLAGS[name][0]}.")
        if self.signs:
            return read_signs(self.signs)
        if name == "max-share":
            if not self.max_share:
                raise ValueError("--identify max-share needs a series; give it with --max-share.")
            return self._max_share(self.max_share, series)
        with warnings.catch_warnings():
            if self.summed:
                warnings.filterwarnings("ignore", "Dates are skipped or uneven")
            instrument = read_exog(self.instrument)
        if instrument is not None:
            targets, triangular = split_names(self.target, series), self.triangular or "instruments"
            return Proxy(instrument, target=targets, summed=self.summed, triangular=triangular)
        if name in _FLAGS:
            order = [... if word == "..." else word for word in split_names(self.order, series) or ["..."]]
            return Recursive(order) if name == "recursive" else LongRun(order)
        return {"generalized": Generalized, "heteroskedastic": Heteroskedastic, "factors": Factors}[name]()

    def _max_share(self, name: str, series: list[str]) -> MaxShare:
        if (self.share_horizon is None) == (self.share_periods is None):
            raise ValueError(
                "--max-share needs one of --share-horizon, such as 40, and --share-periods, such as 6 32."
            )
        zero, horizon = split_names(self.share_zero, series) or (), horizon_range(self.share_horizon)
        return MaxShare(
            name, horizon, periods=self.share_periods, units=self.share_units or "model", zero=zero
        )
