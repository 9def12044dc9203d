"""A diagnosis in plain words, with the cure."""

import dataclasses
import math
import textwrap

import numpy as np
import pandas as pd

from jvar.data.dates import listing
from jvar.data.identities import identities
from jvar.error_models.factor import FactorSV
from jvar.error_models.wishart import Wishart
from jvar.priors.minnesota import Minnesota
from jvar.results.batches import draw_shape
from jvar.results.convergence import ESS_LIMIT, FEWEST_DRAWS, RHAT_LIMIT, passes, passing
from jvar.results.fit import Fit
from jvar.results.model_json import call_text
from jvar.results.short_chains import note_on_nesting, starts_for
from jvar.results.stability import EXPLOSIVE
from jvar.settings import Code, setting

_NAMED = 3


def verdict(
    fit: Fit,
    table: pd.DataFrame,
    movement: pd.Series,
    spread: pd.Series,
    modes: tuple[str, ...],
    roots: np.ndarray,
) -> str:
    """The text. `spread` is the standard deviation of each series' forecast, and `roots` those of some draws."""
    chains, draws = draw_shape(fit)
    if draws < FEWEST_DRAWS:
        cure = "Keep 20 or more." if starts_for(chains) else "Keep hundreds."
        few = "1 draw in a chain is" if draws == 1 else f"{draws} draws in a chain are"
        return f"NOT CONVERGED, or at least not shown to be: {few} too few to judge. {cure}"
    if table.empty:
        return "NOT CONVERGED: all draws are identical, so the chains have not moved."
    size = f"{chains} chain{'s' * (chains > 1)} of {draws} draws"
    if passes(table):
        head = [
            f"Converged: in {size}, every summary has R-hat under {RHAT_LIMIT} and at least {ESS_LIMIT} effective draws."
        ]
    else:
        head = [_failure(table, size), _of_modes(fit, modes) if modes else _of_slow_mixing(fit, table)]
    by_quantity = table.groupby("quantity", sort=False).agg(
        **{"worst R-hat": ("rhat", "max"), "least ESS": ("ess", "min"), "median ESS": ("ess", "median")}
    )
    formats = {"worst R-hat": "{:.3f}".format, "least ESS": "{:.0f}".format, "median ESS": "{:.0f}".format}
    body = by_quantity.rename_axis(None).to_string(formatters=formats)  # pyright: ignore
    notes = [
        *_of_movement(fit, movement, spread),
        _of_roots(roots, bool(fit.model.drift)),
        *note_on_nesting(fit),
    ]
    if chains == 1:
        notes.append("One chain cannot show that it is stuck in one region; run several.")
    return "\n\n".join([*map(_wrapped, head), body, *map(_wrapped, notes)])


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False)


def _failure(table: pd.DataFrame, size: str) -> str:
    failing = table.loc[~passing(table)]
    worst = [
        f"{quantity} of {series}" for quantity, series in failing.sort_values("rhat").index[::-1][:_NAMED]
    ]
    affected, count = (len(rows.index.unique("series")) for rows in (failing, table))
    return (
        f"NOT CONVERGED: in {size}, {len(failing)} of {len(table)} summaries have R-hat above {RHAT_LIMIT} or "
        f"fewer than {ESS_LIMIT} effective draws. The worst: {', '.join(worst)}. Do not rely on results for "
        f"the {affected} of {count} series that fail."
    )


def _of_slow_mixing(fit: Fit, table: pd.DataFrame) -> str:
    (chains, draws), run = draw_shape(fit), fit._run
    factor = int(np.clip(np.ceil(1.5 * ESS_LIMIT / max(np.nan_to_num(table["ess"].min()), 1)), 2, 50))
    cause = f"The chains mix slowly, and may need about {factor} times as many sweeps."
    if run is None:
        return cause
    if chains * (run.until or draws) < 2 * ESS_LIMIT:
        return f"These draws are too few. Repeat the call with {setting('draws', 1000)} and {setting('until', 'converged')}."
    again = f"with more {setting('minutes')}" if run.until else f"with {setting('until', 'converged')}"
    return f"{cause} Repeat the call {again}: it needs no more memory, and a run in a store goes on from where it is."


def _of_modes(fit: Fit, modes: tuple[str, ...]) -> str:
    cause = (
        f"The chains are in different modes: each has settled, but on other values for {listing(list(modes))}. "
        "A longer run is unlikely to join them."
    )
    if found := [one for one in identities(fit.data, fit.exog) if set(one.series) & set(modes)][:_NAMED]:
        return f"{cause} Other series determine {listing([str(one) for one in found])}; drop {listing([one.drop for one in found])}."
    errors = fit.model.errors
    if isinstance(errors, FactorSV) and errors.factors and not errors.floor:
        floored = setting("errors", Code(call_text(dataclasses.replace(errors, floor=0.02), shorten=False)))
        return (
            f"{cause} The usual cause is that a factor has attached itself to series that nearly repeat each other. "
            f"A floor prevents that: start a new run with {floored}."
        )
    simpler = ["Minnesota() as the prior"] * (not isinstance(fit.model.prior, Minnesota))
    simpler += ["Wishart() errors"] * (not isinstance(errors, Wishart))
    return (
        f"{cause} Until the model changes, results mix the modes in arbitrary shares. Drop those of the series that "
        f"nearly repeat others{', or take a model with fewer modes: ' * bool(simpler)}{', or '.join(simpler)}."
    )


def _of_movement(fit: Fit, movement: pd.Series, spread: pd.Series) -> list[str]:
    share = (movement / spread).dropna().sort_values(ascending=False).head(_NAMED)

    def size(name: str) -> str:
        transform = (fit.transforms or {}).get(name, "level")
        percent = transform.startswith(("log", "pct"))
        number = np.format_float_positional(
            movement.at[name] * (100 if percent else 1), 2, fractional=False, trim="-"
        )
        shadow = name in (fit.model.lower_bound or {})
        return f"{number}{'%' * percent} for {'the shadow of ' * shadow}{name}"

    if not len(share) or not share.iloc[0]:
        return []
    return [
        f"With another seed, the mean one-step forecast could move by {listing([size(str(name)) for name in share.index])}. "
        f"For no series is that more than {math.ceil(min(100 * share.iloc[0], 1e9))}% of the forecast's standard deviation. "
        f"Simulated paths add noise of their own, which {setting('paths')} cuts."
    ]


def _of_roots(roots: np.ndarray, drifting: bool) -> str:
    share = float(np.mean(roots > EXPLOSIVE))
    text = f"{100 * share:.3g}% of {roots.size} draws checked are explosive{' at the last date' * drifting}."
    if not share:
        return text
    cure = "jvar.drop_explosive removes such draws." if share < 1 else "Trust only short horizons."
    return (
        f"{text} The largest root has a median of {np.median(roots):.3f}, and is at most {roots.max():.3f}. "
        f"Roots just above 1 are usual where series trend. {cure}"
    )
