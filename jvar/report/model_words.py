"""What explains each series, in words for a report."""

from jvar.data.dates import listing
from jvar.model import VAR
from jvar.sampling.anchors import INTERCEPT, terms_of


def mean_in_words(model: VAR) -> str:
    """A few sentences on the lags, and on any restrictions and anchors."""
    words = [
        f"Each series is explained by the last {model.lags} value{'s' * (model.lags > 1)} of every series."
    ]
    if not model.lags:
        words = ["The model has no lags: no series is explained by the past."]
    blocks: dict[tuple[str, ...], list[str]] = {}
    for equation, out in (model.zeros or {}).items():
        blocks.setdefault(out, []).append(equation)
    words += [
        f"But the past of {listing(list(out))} is left out for {listing(names)}."
        for out, names in blocks.items()
    ]
    for name, anchor in (model.steady_state or {}).items():
        for term, (mean, sd) in terms_of(anchor).items():
            what = "long-run value" + ("" if term == INTERCEPT else f"'s shift with {term}")
            words.append(f"For {name}, the {what} is taken beforehand to be {mean:g}, give or take {sd:g}.")
    if model.dummies:
        words.append("Dummy observations say beforehand that changes in the series' levels tend to last.")
    words += [
        f"Where {name} is at or under {bound:g}, the model runs on a shadow that can go lower. Its forecasts stop at "
        f"{bound:g}, and its responses to shocks are the shadow's."
        for name, bound in (model.lower_bound or {}).items()
    ]
    if model.drift:
        words.append("The coefficients may drift over time, and forecasts let them drift on.")
    return " ".join(words)
