"""What the order of the series assumes, in words, since a reader of the page cannot see the round's file."""

from collections.abc import Sequence
from typing import Any

from jvar.data.dates import listing
from jvar.report.plan import Plan
from jvar.structural.triangular import LongRun, Recursive

_MOST_SHOCKS, _MOST_NAMES = 3, 20


def order_sentences(plan: Plan, identify: Any, shocks: Sequence[str]) -> list[str]:
    """What these shocks are assumed not to move. Schemes without an order have no such sentences."""
    if not isinstance(identify, Recursive | LongRun):
        return []
    order = identify.shock_names(plan.fit)
    when = "on impact" if isinstance(identify, Recursive) else "in the long run (summed over time)"
    if len(shocks) > _MOST_SHOCKS:
        return [f"By assumption, {when} no shock moves a series before its own in: {_named(plan, order)}."]
    sentences = []
    for shock in shocks:
        place = order.index(shock)
        before, reached = order[:place], order[place:]
        if not before:
            moved = "every series"
        elif len(before) < len(reached):
            moved = f"every series but {_named(plan, before)}"
        else:
            moved = f"only {_named(plan, reached)}"
        sentences.append(f"By assumption, {when} the shock to {shock} can move {moved}.")
    return sentences


def _named(plan: Plan, names: list[str]) -> str:
    words = [name if plan.labels[name] == name else f"{name} ({plan.labels[name]})" for name in names]
    return listing(words, _MOST_NAMES)
