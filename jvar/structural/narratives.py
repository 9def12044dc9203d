"""What is known of the shocks at particular dates."""

from dataclasses import KW_ONLY, dataclass

from jvar.data.dates import Date, label
from jvar.settings import SettingError, require_choice

CONTRIBUTIONS = "largest", "overwhelming", "smallest", "negligible"


@dataclass(frozen=True)
class Narrative:
    """A shock's sign at a date, or its part in a series' surprise, for `Signs` (Antolín-Díaz and Rubio-Ramírez 2018).

    The surprise is the series' value at the last of the dates, less what was expected before the first. Each
    shock, named or not, contributes to it, and contributions are compared by their absolute size.

    Args:
        shock: One of the shocks of `Signs`.
        dates: One date, or a pair (first, last) with both included.
        sign: "+" or "-", which the shock has at each of the dates.
        series: The series whose surprise is explained, in the `units` or the `cumulative` of `Signs`.
        contribution: "largest", the default with a `series`, is larger than that of any other shock, and
            "overwhelming" than those of all others together. "smallest" and "negligible" are their opposites.

    Example:
        >>> print(jvar.Narrative("monetary", "1979-10", "+", series="rate", contribution="overwhelming"))
        'monetary' is positive and makes the overwhelming contribution to rate at 1979-10
    """

    shock: str
    dates: Date | tuple[Date, Date]
    sign: str | None = None
    _: KW_ONLY
    series: str | None = None
    contribution: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.dates, list | set) or (isinstance(self.dates, tuple) and len(self.dates) != 2):
            raise SettingError(
                "dates",
                f"The dates of a narrative on {self.shock!r} must be one date, or a tuple (first, last), not "
                f"{self.dates!r}; give separate dates a Narrative each.",
            )
        require_choice("sign", self.sign, ("+", "-", None), subject="The sign of a narrative")
        require_choice("contribution", self.contribution, (*CONTRIBUTIONS, None))
        if self.series is None and (self.contribution or not self.sign):
            raise ValueError(
                f'A narrative on {self.shock!r} needs the shock\'s sign, "+" or "-", or the series to whose '
                "surprise it contributes; a contribution always needs its series."
            )
        if not isinstance(self.series, str | None):
            raise SettingError("series", f"A narrative explains one series, not {self.series!r}.")
        if self.series is not None and self.contribution is None:
            object.__setattr__(self, "contribution", "largest")

    @property
    def ends(self) -> tuple[Date, Date]:
        """The first date and the last."""
        return self.dates if isinstance(self.dates, tuple) else (self.dates, self.dates)

    def __str__(self) -> str:
        claims = [f"is {'positive' if self.sign == '+' else 'negative'}"] if self.sign else []
        if self.series is not None:
            article = "a" if self.contribution == "negligible" else "the"
            claims.append(f"makes {article} {self.contribution} contribution to {self.series}")
        first, last = map(label, self.ends)
        return f"{self.shock!r} {' and '.join(claims)} {f'at {first}' if first == last else f'from {first} to {last}'}"
