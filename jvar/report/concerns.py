"""The warnings that belong on the page."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from jvar.fitting.sampler import checked_panel
from jvar.results.batches import select_draws
from jvar.results.convergence import ConvergenceWarning
from jvar.results.error_shocks import mean_log_variance
from jvar.results.fit import Fit
from jvar.results.fitted_data import origin_of


@contextmanager
def noting() -> Iterator[list[str]]:
    """Yields a list, which afterwards holds the text of each warning to the user. Each is passed on once."""
    texts: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield texts
    finally:
        for text, one in {str(one.message): one for one in caught}.items():
            # The page has the verdict on convergence at its top.
            texts += [text] * (
                issubclass(one.category, UserWarning) and one.category is not ConvergenceWarning
            )
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


def fit_warnings(fit: Fit) -> list[str]:
    """What reading the file warned of, if that was recorded, and what `fit` says of these data and draws."""
    data = fit.data if fit.levels is None else fit.levels
    with warnings.catch_warnings(record=True, action="always") as caught:
        checked_panel(fit.model, data, fit.transforms, fit.exog, fit.aggregate)
    found = [str(one.message) for one in caught if issubclass(one.category, UserWarning)]
    concerns = fit.model.errors.concerns(lambda: mean_log_variance(select_draws(fit, 200)))
    return list(dict.fromkeys([*origin_of(fit).warnings, *found, *concerns]))
