"""Nowcast US GDP growth on every Friday from 2017 to 2021, on the data of that day.

The three models, and the lengths of their runs, were fixed before any of their nowcasts was seen. The runs are as
long as half an hour of one core allows. Do not tune them on this record: it has only 19 quarters.
"""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from replication import Results, Unit, make_parser, print_table, start
from third_party import SHARED, require_shared

import jvar

FOLDER = SHARED / "data" / "real-time"
SURVEYS = "GACDFSA066MSFRBPHI", "GACDISA066MSFRBNY"
QUARTERLY = "GDPC1", "A261RX1Q020SBEA", "ULCNFB"
PRIOR, OUTLIERS = jvar.Horseshoe("own-cross-lag"), jvar.SV(outliers=True)


class Entry(NamedTuple):
    """A model, its series (by default all 32), and how it is run."""

    model: Any
    series: list[str] | None
    run: dict[str, Any]


QUARTERLY_RUN = {"refit": "Q", "draws": 100, "thin": 5, "burn": 1000, "warm_burn": 100}
ENTRIES = {
    "ar": Entry(jvar.AR(2), ["GDPC1"], {}),
    # The headline indicators.
    "small": Entry(
        jvar.VAR(3, prior=PRIOR, errors=jvar.OrderInvariantSV(volatility=OUTLIERS)),
        ["GDPC1", "PAYEMS", "INDPRO", "RSAFS", "DGORDER", "HOUST", SURVEYS[0]],
        QUARTERLY_RUN,
    ),
    # A monthly source for each kind of expenditure.
    "spending": Entry(
        jvar.VAR(3, prior=PRIOR, errors=jvar.OrderInvariantSV(volatility=OUTLIERS)),
        [
            *("GDPC1", "PAYEMS", "INDPRO", "RSAFS", "PCEC96", "AMDMVS"),
            *("BUSINV", "TTLCONS", "HOUST", "BOPTEXP", "BOPTIMP", SURVEYS[0]),
        ],
        QUARTERLY_RUN,
    ),
    "all": Entry(
        jvar.VAR(2, prior=PRIOR, errors=jvar.FactorSV(3, floor=0.02, volatility=OUTLIERS)),
        None,
        {"refit": "Y", "draws": 75, "thin": 4, "burn": 400, "warm_burn": 100},
    ),
}
KEPT = "forecast", "error", "error_mcse", "log_score", "log_score_mcse", "pit", "ess", "burn"
WEEKS = {"1": (1, 1), "2 to 4": (2, 4), "5 to 8": (5, 8), "9 to 13": (9, 13), "14 to 17": (14, 17)}
SAMPLES = {
    "2017 to 2019": lambda year: year < 2020,
    "Without 2020": lambda year: year != 2020,
    "With 2020": lambda year: year > 0,
}


def run(name: str, results: Results, small: bool) -> Unit:
    """One model's nowcasts of the next two unpublished quarters."""
    # Most of the monthly series start in 1992.
    vintages = jvar.read_vintages(FOLDER / "us_weekly_vintages.csv", start="2008" if small else "1992")
    entry, started = ENTRIES[name], time.process_time()
    short = {"start": "2017-04-14", "end": "2017-04-21", "draws": 10, "thin": 1, "burn": 10}
    settings = {"start": "2017-01-06", "end": "2021-10-22"} | entry.run | (short if small else {})
    with warnings.catch_warnings():
        # The report says how well the runs converged.
        warnings.filterwarnings("ignore", ".*(effective draws|a few draws dominate)")
        result = jvar.backtest(
            {name: entry.model},
            vintages,
            origins="W-FRI",
            horizon=2,
            series="GDPC1",
            columns=entry.series and {name: entry.series},
            transforms=dict.fromkeys(vintages.series, "logdiff")
            | dict.fromkeys(("UNRATE", "TCU"), "diff")
            | dict.fromkeys(SURVEYS, "level"),
            aggregate=dict.fromkeys(QUARTERLY, "mean"),
            units="annualized",
            chains=2,
            block=20,
            store=results.file(name, "windows"),
            **settings,
        )
    table = result[list(KEPT)].isel(model=0, series=0).to_dataframe(["origin", "horizon"]).reset_index()
    return {key: table[key].to_numpy() for key in (*KEPT, "origin", "released")} | {
        "target": table["target"].to_numpy(str),
        "seconds": np.asarray(time.process_time() - started),
    }


def scored(unit: Unit) -> pd.DataFrame:
    """The nowcasts of the quarters from 2017 on whose first release is in the data, by origin and quarter."""
    table = pd.DataFrame({key: values for key, values in unit.items() if key != "seconds"})
    table = table.loc[table["released"].notna() & (table["target"] >= "2017")]
    weeks = np.ceil((table["released"] - table["origin"]).dt.days / 7)
    return table.assign(weeks=weeks, year=table["target"].str[:4].astype(int)).set_index(["origin", "target"])


def new_york_errors(record: pd.DataFrame) -> pd.Series:
    """The errors of the New York Fed's backcasts, nowcasts and forecasts, by origin and quarter."""
    weekly, errors = pd.read_csv(FOLDER / "nyfed_nowcast.csv", parse_dates=["date"]), {}
    for shift, kind in enumerate(("backcast", "nowcast", "forecast"), start=-1):
        for day, quarter, value in weekly[["date", "quarter", kind]].dropna().itertuples(index=False):
            target = str(pd.Period(quarter) + shift)
            errors[day, target] = record["first_release"].get(target, np.nan) - value
    return pd.Series(errors)


def rmse(errors: Any) -> str:
    return f"{np.sqrt(np.mean(errors.dropna() ** 2)):.2f}" if errors.notna().any() else ""


def report(units: dict[str, Unit]) -> None:
    tables = {name: scored(unit) for name, unit in units.items()}
    record = pd.read_csv(FOLDER / "gdp_nowcast_record.csv", index_col="quarter")
    cells = next(iter(tables.values()))
    new_york = new_york_errors(record).reindex(cells.index)
    gdpnow = record["first_release"] - record["gdpnow"]
    accuracy, density = [], []
    for sample, keeps in SAMPLES.items():
        for weeks, (least, most) in WEEKS.items():
            if (chosen := keeps(cells["year"]) & cells["weeks"].between(least, most)).any():
                last = rmse(gdpnow[cells.index[chosen].get_level_values("target")]) if most == 1 else ""
                errors = [rmse(table["error"][chosen]) for table in tables.values()]
                accuracy.append([sample, weeks, *errors, rmse(new_york[chosen]), last])
        for weeks, most in (("1", 1), ("1 to 17", 17)):
            own = [table.loc[keeps(table["year"]) & (table["weeks"] <= most)] for table in tables.values()]
            density.append([sample, weeks, *map(score_and_coverage, own)])
    print_table(
        "RMSE against the first release, in annualised points, by weeks to that release.",
        ["Quarters", "Weeks", *tables, "New York Fed", "GDPNow"],
        accuracy,
    )
    print_table(
        "Mean log scores, and the shares of outcomes within the 68% and 90% intervals.",
        ["Quarters", "Weeks", *tables],
        density,
    )
    print_table(
        "The runs. Effective draws are those of the next quarter's mean or of GDP's last variance, whichever is less.",
        [
            *("Model", "Fits", "Failed nowcasts", "Effective draws of a fit: median, least"),
            *("Monte Carlo error of a nowcast: median, largest", "Processor minutes"),
        ],
        [run_row(name, units[name], tables[name]) for name in units if name != "ar"],
    )


def score_and_coverage(table: pd.DataFrame) -> str:
    shares = (((table["pit"].dropna() - 0.5).abs() <= level / 2).mean() for level in (0.68, 0.9))
    return f"{table['log_score'].mean():.2f}; " + ", ".join(f"{share:.0%}" for share in shares)


def run_row(name: str, unit: Unit, table: pd.DataFrame) -> list[Any]:
    ess, mcse = unit["ess"][::2][~np.isnan(unit["burn"][::2])], table["error_mcse"][table["weeks"] <= 17]
    return [
        *(name, len(ess), table["error"].isna().sum(), f"{np.median(ess):.0f}, {ess.min():.0f}"),
        *(f"{mcse.median():.2f}, {mcse.max():.2f}", f"{unit['seconds'] / 60:.1f}"),
    ]


def main() -> None:
    options, results = start(make_parser(__doc__, ENTRIES), "nowcast_contest")
    require_shared()
    for name in options.parts:
        results.ensure(name, run, name, results, options.small)
    if units := {name: unit for name in ENTRIES if (unit := results.read(name)) is not None}:
        report(units)


if __name__ == "__main__":
    main()
