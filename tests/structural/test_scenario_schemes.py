"""Narratives, bounds, largest shares and several instruments, as the causes of scenarios and counterfactuals."""

import numpy as np
import pytest

import jvar
from tests.structural.known import random_fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Arbitrary draws identify nothing well.

SCHEMES = {
    "narrative": lambda fit: jvar.Signs(
        {"s": {"a": "+"}, "t": {"b": "+"}},
        narrative=jvar.Narrative("s", ("2003Q1", "2003Q2"), "+", series="a"),
        bounds=jvar.Bound("s", "a", above=0.1),
    ),
    "max share": lambda fit: jvar.MaxShare("a", periods=(6, 32), name="s"),
    "instruments": lambda fit: jvar.Proxy(fit.data[["a", "b"]], target=["a", "b"], name=["s", "t"]),
}


@pytest.mark.parametrize("kind", ["wishart", "factor"])
@pytest.mark.parametrize("name", SCHEMES)
def test_raising_a_condition_adds_the_scaled_response_of_the_same_weighted_draws(name, kind):
    fit = random_fit(kind, draws=20)
    for parameter in ("mu", "phi", "sigma") * (kind == "factor"):
        fit.posterior[parameter] = 0.5 + 0 * fit.posterior["log_variance"].isel(time=0, drop=True)
    options = {"identify": SCHEMES[name](fit), "shocks": "s", "seed": 3}
    responses = jvar.irf(fit, 3, scale=("a", 1), **options)[..., 0].to_numpy()
    low, high = (
        jvar.forecast(fit, 4, conditions=jvar.Condition("a", "2010Q1", to), **options) for to in (0, 1)
    )
    np.testing.assert_allclose(high.to_numpy() - low.to_numpy(), responses, atol=1e-8)

    actual = fit.data.loc["2009Q1", "a"]
    history = jvar.counterfactual(fit, jvar.Condition("a", "2009Q1", actual + 1), **options)
    np.testing.assert_allclose(history.to_numpy()[:, :, -4:] - fit.data.to_numpy()[-4:], responses, atol=1e-8)
