"""What a week costs a nowcaster: an update with its news, against the fit that it spares.

uv run python bench/update.py [--draws 1000] [--thin 1] [--small]

The model has the 29 monthly and 3 quarterly series of the weekly US vintages, from 1992. It is fitted to the data of
2019-09-27, with as many sweeps of burn-in as it keeps, and updated for each of the next four weeks. Times are
processor seconds, and leave out compilation. `--small` takes five simulated series.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from cases import SHARED, require_shared, versions

import jvar

DAYS = "2019-09-27", "2019-10-04", "2019-10-11", "2019-10-18", "2019-10-25"
TARGET = 0.05


def real_weeks() -> tuple[list[pd.DataFrame], dict]:
    """Each day's data, and the keywords of their fit."""
    require_shared()
    vintages = jvar.read_vintages(SHARED / "data" / "real-time" / "us_weekly_vintages.csv", start="1992")
    transforms = dict.fromkeys(vintages.series, "logdiff") | dict.fromkeys(("UNRATE", "TCU"), "diff")
    transforms |= dict.fromkeys(("GACDFSA066MSFRBPHI", "GACDISA066MSFRBNY"), "level")
    aggregate = dict.fromkeys(("GDPC1", "A261RX1Q020SBEA", "ULCNFB"), "mean")
    return [vintages.as_of(day) for day in DAYS], {"transforms": transforms, "aggregate": aggregate}


def simulated_weeks() -> tuple[list[pd.DataFrame], dict]:
    """The same for a small quarterly panel, of which each week publishes one more value."""
    data = np.exp(jvar.simulate(5, 80).data.cumsum() / 100).rename(columns={"y1": "GDPC1"})
    data.index = pd.period_range(end="2019Q3", periods=80, freq="Q")
    weeks = [data.copy() for _ in DAYS]
    for week, known in enumerate(weeks):
        known.iloc[-1, : 4 - week] = np.nan
    return weeks, {"transforms": "logdiff"}


def main() -> None:
    """Print each week's cost as a share of the fit's."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=1000, help="draws of each of 4 chains")
    parser.add_argument("--thin", type=int, default=1, help="sweeps for each draw")
    parser.add_argument("--small", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    (first, *weeks), given = simulated_weeks() if options.small else real_weeks()
    errors = jvar.FactorSV(3, floor=0.02, volatility=jvar.SV(outliers=True))
    model = jvar.VAR(2, prior=jvar.Horseshoe("own-cross-lag"), errors=errors)
    target = {"series": "GDPC1", "date": "2019Q3", "units": {"GDPC1": "annualized"}}
    jvar.news(jvar.fit(model, first, draws=8, burn=1, progress=False, **given), weeks[0], **target)

    run = {"draws": options.draws, "thin": options.thin, "burn": options.draws * options.thin}
    started = time.process_time()
    fit = jvar.fit(model, first, progress=False, **run, **given)
    whole = time.process_time() - started
    print(f"{versions()}\n{first.shape[1]} series, {len(first)} rows; the fit {run} took {whole:.1f} s")
    # The first analysis of a fit judges its convergence, which is no part of a week.
    jvar.forecast(fit, 1, draws=1)
    shares = []
    for day, data in zip(DAYS[1:], weeks, strict=True):
        started = time.process_time()
        later = jvar.update(fit, data)
        updated = time.process_time()
        table, fit = jvar.news(fit, later, **target), later
        ended = time.process_time()
        shares.append((ended - started) / whole)
        print(
            f"{day}: update {updated - started:.1f} s, news {ended - updated:.1f} s, {shares[-1]:.1%} of the fit; "
            f"{np.sum(table['kind'] == 'release')} releases moved the nowcast by {table['impact'].sum():+.3f} "
            f"± {table.attrs['mcse']:.3f}"
        )
    verdict = "under" if np.mean(shares) < TARGET else "NOT under"
    print(f"A week costs {np.mean(shares):.1%} of a fit, which is {verdict} {TARGET:.0%}.")


if __name__ == "__main__":
    main()
