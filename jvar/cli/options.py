"""The options that several commands share, as flags or as a TOML table.

A command takes `data: DataOptions | None = None` or `model: ModelOptions | None = None`, and gets their flags.
"""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import pandas as pd
from cyclopts import Group, Parameter

from jvar.cli.messages import say
from jvar.cli.model_text import parse_part
from jvar.cli.selection import Selection, read_levels, select
from jvar.data.reading import read_data
from jvar.error_models.base import ErrorModel, VolatileErrors
from jvar.error_models.factor import FactorSV
from jvar.error_models.order_invariant import OrderInvariantSV
from jvar.error_models.wishart import Wishart
from jvar.model import VAR
from jvar.priors.base import Prior
from jvar.priors.conjugate import ConjugateMinnesota
from jvar.results.batches import select_names
from jvar.results.model_json import call_text
from jvar.variances.base import Volatility
from jvar.variances.stochastic import SV

Words = Annotated[list[str] | None, Parameter(consume_multiple=True)]
"""An option that takes several values: `--series GDP CPI`."""

_DATA, _MODEL, _FILE = (
    Group(name, sort_key=n) for n, name in enumerate(("Data", "Model", "Reading the file"))
)

# Beyond this, errors that couple all equations are slow, and factors are the better choice.
_MOST_COUPLED = 20


class _Table:
    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """The options from a TOML table, whose keys are the flags' names."""
        known = [field.name for field in dataclasses.fields(cls)]  # pyright: ignore[reportArgumentType]
        settings = {key.replace("-", "_"): value for key, value in table.items()}
        if settings:
            select_names(known, list(settings), "settings")
        return cls(**settings)


@Parameter(name="*", group=_DATA)
@dataclass(frozen=True, kw_only=True)
class DataOptions(_Table):
    """Which part of a data file to use, and how to read it.

    Args:
        series: The series to use, in this order. By default, all.
        start: The first date, counted after any differencing.
        end: The last date.
        transform: NAME=HOW for each series, or one HOW for all: level, diff, diff2, log, logdiff, logdiff2,
            pctdiff, or a FRED code. A FRED-MD or FRED-QD file brings its own.
        balanced: Drop the series that have gaps. By default this is done only for a FRED-MD or FRED-QD file
            without --series.
        sheet: A workbook's sheet, by name or by position from 0.
        dates: The column of dates, or the year and month (or quarter) columns.
        no_dates: The file has no dates; take its rows in order.
        dayfirst: Whether 01/02/1960 is 1 February.
        century: The century of the earliest two-digit year, such as 1900.
        frequency: M or Q: what the 1 of 1960:1 counts.
        decimal: The decimal mark.
        missing: Further marks for missing values, such as -999.
        sep: The separator.
        encoding: The encoding of a text file.
        header: The line that holds the names, counted from 1.
        skip: Lines to ignore, counted from 1.
        by: In a long table, the columns that tell the series apart.
    """

    series: Words = None
    start: str | None = None
    end: str | None = None
    transform: Words = None
    balanced: bool | None = None
    sheet: Annotated[int | str | None, Parameter(group=_FILE)] = None
    dates: Annotated[Words, Parameter(group=_FILE)] = None
    no_dates: Annotated[bool, Parameter(group=_FILE, negative=())] = False
    dayfirst: Annotated[bool | None, Parameter(group=_FILE)] = None
    century: Annotated[int | None, Parameter(group=_FILE)] = None
    frequency: Annotated[str | None, Parameter(group=_FILE)] = None
    decimal: Annotated[str | None, Parameter(group=_FILE)] = None
    missing: Annotated[Words, Parameter(group=_FILE)] = None
    sep: Annotated[str | None, Parameter(group=_FILE)] = None
    encoding: Annotated[str | None, Parameter(group=_FILE)] = None
    header: Annotated[int | None, Parameter(group=_FILE)] = None
    skip: Annotated[list[int] | None, Parameter(group=_FILE, consume_multiple=True)] = None
    by: Annotated[Words, Parameter(group=_FILE)] = None

    def read(self, path: Path | str) -> Selection:
        """The chosen series and dates, as `data` and `transforms` for `jvar.fit`."""
        levels, codes = read_levels(path, self._keywords())
        known = list(levels.columns)
        names = select_names(known, split_names(self.series, known), "file's series")[0]
        given = by_name(self.transform, known, "--transform")
        transforms = {name: how for name, how in (codes | given).items() if name in names}
        balanced = bool(codes) and not self.series if self.balanced is None else self.balanced
        return select(
            levels.loc[:, names], transforms, self.start, self.end, balanced, mask=codes.keys() - given
        )

    def _keywords(self) -> dict[str, Any]:
        names = "sheet dates dayfirst century frequency decimal missing sep encoding header skip by".split()  # noqa: SIM905
        given = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return (
            given | ({"dates": False} if self.no_dates else {}) | ({"sep": "\t"} if self.sep == r"\t" else {})
        )


@Parameter(name="*", group=_MODEL)
@dataclass(frozen=True, kw_only=True)
class ModelOptions(_Table):
    """A model, in words.

    Args:
        lags: The number of lags.
        prior: horseshoe, dl, ng, r2d2, ssvs, minnesota, minnesota-horseshoe, normal, fixed or conjugate; or a
            call as in Python, like "NormalGamma(a=0.3)".
        errors: factor, cholesky, order-invariant or wishart, or a call. By default, chosen by the number of
            series.
        factors: The number of factors, for factor errors.
        volatility: sv or constant, or a call like "SV(sigma=0.1)".
        outliers: Allow one-off outliers.
        student_t: Give the shocks Student-t tails.
        prior_mean: The prior mean of each series' own first lag: one number, or NAME=NUMBER for each. Use 1
            for series in levels.
        intercept: The prior standard deviation of the intercepts, or 0 for none.
        standardize: Apply the priors to standardised series. Results are in the data's units either way.
    """

    lags: int = 4
    prior: str = "horseshoe"
    errors: str | None = None
    factors: int | None = None
    volatility: str | None = None
    outliers: Annotated[bool, Parameter(negative=())] = False
    student_t: Annotated[bool, Parameter(negative=())] = False
    prior_mean: Words = None
    intercept: float = 10.0
    standardize: bool = True

    def build(self, series: Sequence[str] | pd.Index) -> VAR:
        """The model for these series. If it chooses the error model, it says so."""
        prior = parse_part(self.prior, (Prior, ConjugateMinnesota), "--prior")
        errors = self._errors(prior, len(series))
        if self.errors is None and self.factors is None:
            why = "the conjugate prior" if isinstance(errors, Wishart) else f"{len(series)} series"
            say(f"Chose {call_text(errors)} errors for {why}; --errors chooses others.")
        means = by_name(self.prior_mean, list(series), "--prior-mean")
        return VAR(
            self.lags,
            prior=prior,
            errors=self._with_volatility(errors),
            intercept=self.intercept or False,
            prior_mean=_prior_mean(means, len(series)),
            standardize=self.standardize,
        )

    def _errors(self, prior: object, series: int) -> ErrorModel:
        if self.errors is None and self.factors is None:
            if isinstance(prior, ConjugateMinnesota):
                return Wishart()
            return (
                OrderInvariantSV()
                if 1 < series <= _MOST_COUPLED
                else FactorSV(factors=4 if series > 1 else 0)
            )
        errors = parse_part(self.errors or "factor", ErrorModel, "--errors")
        if self.factors is None:
            return errors
        if not isinstance(errors, FactorSV):
            raise ValueError(f"--factors is for factor errors, not {type(errors).__name__}; leave it out.")
        return dataclasses.replace(errors, factors=self.factors)

    def _with_volatility(self, errors: ErrorModel) -> ErrorModel:
        tails = {name: True for name in ("outliers", "student_t") if getattr(self, name)}
        if self.volatility is None and not tails:
            return errors
        if not isinstance(errors, VolatileErrors):
            raise ValueError(
                f"{type(errors).__name__} errors have a constant covariance; leave out --volatility, "
                "--outliers and --student-t, or choose other --errors."
            )
        volatility = errors.volatility
        if self.volatility is not None:
            volatility = parse_part(self.volatility, Volatility, "--volatility")
        if tails and not isinstance(volatility, SV):
            raise ValueError("--outliers and --student-t need stochastic volatility; use --volatility sv.")
        return dataclasses.replace(errors, volatility=dataclasses.replace(volatility, **tails))


def read_exog(path: Path | None) -> pd.DataFrame | None:
    """The series in a file of exogenous values, if there is one."""
    try:
        return None if path is None else read_data(path)
    except ValueError as error:
        error.add_note(
            f"That is in {path}, to which no reading option applies; save it as plain CSV, with dates like 1960Q1."
        )
        raise


def require_writable(output: Path) -> None:
    """Refuse, before any long work, an output file that cannot be made."""
    if not output.parent.is_dir() or output.is_dir():
        raise ValueError(f"Cannot write {output}; name a file in a folder that exists.")


def split_names(words: Sequence[str] | str | None, known: Collection[str]) -> list[str] | None:
    """Names given as separate words or joined by commas. A known name may itself hold a comma."""
    if not words:
        return None
    words = [words] if isinstance(words, str) else words
    parts = [[word] if word in known else str(word).split(",") for word in words]
    return [name if name in known else name.strip() for names in parts for name in names if name.strip()]


def by_name(words: Any, known: list[str], flag: str) -> dict[str, Any]:
    """A value for each series from words NAME=VALUE, or from a TOML table. A bare VALUE is for all the rest."""
    if words is None:
        return {}
    if isinstance(words, Mapping):
        pairs = list(words.items())
    else:
        words = [str(word) for word in (words if isinstance(words, list | tuple) else [words])]
        pieces = [[word] if word.rpartition("=")[0] in known else word.split(",") for word in words]
        pairs = [piece.rpartition("=")[::2] for word in pieces for piece in word]
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"{flag} gives a series two values; write NAME=VALUE once for each series.")
    values = dict(pairs)
    rest = dict.fromkeys(known, values.pop("")) if "" in values else {}
    if values:
        select_names(known, list(values), f"series that {flag} can name")
    return rest | values


def _prior_mean(means: dict[str, Any], series: int) -> float | dict[str, float] | None:
    try:
        numbers = {name: float(mean) for name, mean in means.items()}
    except (ValueError, TypeError) as error:
        raise ValueError(f"--prior-mean takes a number, or NAME=NUMBER for each series; {error}.") from None
    distinct = set(numbers.values())
    return distinct.pop() if len(numbers) == series and len(distinct) == 1 else numbers or None
