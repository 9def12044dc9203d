"""The steady state in the units of a fan chart."""

import dataclasses

import numpy as np
import pytest

import jvar
from jvar.plot.steady_states import steady_states
from tests.nowcasting.known import known_fit, monthly, quarterly


@pytest.mark.parametrize(
    ("transform", "how", "same"), [("diff", "mean", False), ("level", "sum", False), ("level", "mean", True)]
)
def test_a_months_steady_state_is_drawn_among_quarters_only_if_it_is_theirs(transform, how, same):
    fit = known_fit(quarterly(monthly()), transforms={"a": transform}, aggregate={"a": how})
    by_month, by_quarter = (jvar.forecast(fit, 3, frequency=frequency) for frequency in (None, "Q"))
    anchored = dataclasses.replace(
        fit,
        model=jvar.VAR(2, errors=jvar.Wishart(), steady_state={"a": (0.5, 1), "b": (0.5, 1)}),
        posterior=fit.posterior.assign(steady_state=(("chain", "draw", "series"), np.full((1, 2, 3), 0.5))),
    )
    assert list(steady_states(anchored, by_month)) == ["a", "b"]
    assert list(steady_states(anchored, by_quarter)) == ["a"] * same + ["b"]
