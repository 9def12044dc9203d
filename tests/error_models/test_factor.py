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


def test_a_fits_draws_are_all_aligned_with_its_first():
    fit = sampled_fit("factor")
    draws = {name: fit.posterior[name].to_numpy()[1] for name in fit.model.errors.dims}
    first = {name: fit.posterior[name].to_numpy()[0, :1] for name in draws}
    np.testing.assert_array_equal(fit.model.errors.align(draws, first)["loadings"], draws["loadings"])
