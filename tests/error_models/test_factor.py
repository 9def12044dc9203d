import numpy as np

import jvar
from tests.fits import sampled_fit


def test_alignment_undoes_any_signs_and_order_of_the_factors():
    rng = np.random.default_rng(0)
    errors = jvar.FactorSV(3)
    draws = {"loadings": rng.standard_normal((1, 6, 3)), "factors": rng.standard_normal((1, 5, 3))}
    draws |= {"log_variance": rng.standard_normal((1, 5, 9))} | {
        name: rng.random((1, 9)) for name in ("mu", "phi", "sigma")
    }
    standard = errors.align(draws, None)
    order, sign = np.array([1, 2, 0]), np.array([-1, 1, -1])
    mixed = {
        name: values[..., [*range(6), *(6 + order)]]
        for name, values in draws.items()
        if values.shape[-1] == 9
    }
    mixed |= {name: draws[name][..., order] * sign for name in ("loadings", "factors")}
    for reference in (None, standard):
        for name, values in errors.align(mixed, reference).items():
            np.testing.assert_array_equal(values, standard[name])


def test_alignment_sees_through_the_scale_that_factors_trade_with_their_loadings():
    loadings = np.array([[1.0, 0.8], [1, 0.1], [0.1, 1], [0.5, -0.5]])
    draws = {"loadings": loadings[None], "factors": np.ones((1, 5, 2)), "log_variance": np.zeros((1, 5, 6))}
    draws |= {name: np.ones((1, 6)) for name in ("mu", "phi", "sigma")}

    def traded(scale):
        shift = 2 * np.log([1, 1, 1, 1, *scale])
        return draws | {"loadings": draws["loadings"] * scale, "log_variance": draws["log_variance"] - shift}

    aligned = jvar.FactorSV(2).align(traded([50.0, 1]), traded([1, 50.0]))
    np.testing.assert_array_equal(aligned["loadings"], traded([50.0, 1])["loadings"])


def test_a_fits_draws_are_aligned_with_the_first_of_their_chain():
    fit = sampled_fit("factor")
    draws = {name: fit.posterior[name].to_numpy()[1] for name in fit.model.errors.dims}
    first = {name: fit.posterior[name].to_numpy()[1, :1] for name in draws}
    np.testing.assert_array_equal(fit.model.errors.align(draws, first)["loadings"], draws["loadings"])
