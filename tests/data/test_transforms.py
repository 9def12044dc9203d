import numpy as np
import pytest

from jvar.data.transforms import TRANSFORMS, canonical, forward, inverse, lost_rows

LEVELS = np.exp(np.random.default_rng(0).normal(0, 0.1, (2, 3, 12)).cumsum(axis=-1))


@pytest.mark.parametrize(
    ("code", "last"), list(enumerate([10, 6, 4, np.log(10), np.log(2.5), np.log(1.25), 0.5], start=1))
)
def test_each_code_follows_its_formula(code, last):
    values = forward([2, 4, 10], code)
    assert values[-1] == pytest.approx(last)
    assert np.isnan(values).sum() == lost_rows(code)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_the_inverse_continues_each_path_from_its_own_levels(name):
    np.testing.assert_allclose(
        inverse(forward(LEVELS, name)[..., 5:], name, LEVELS[..., :5]), LEVELS[..., 5:]
    )


@pytest.mark.parametrize("name", TRANSFORMS)
def test_one_history_serves_many_paths(name):
    paths = np.broadcast_to(forward(LEVELS[0, 0], name)[5:], (4, 7))
    np.testing.assert_allclose(inverse(paths, name, LEVELS[0, 0, :5]), np.tile(LEVELS[0, 0, 5:], (4, 1)))


def test_names_and_codes_are_interchangeable():
    assert {canonical(given) for given in (5, 5.0, "5", np.int64(5), "logdiff", "Log-Diff")} == {"logdiff"}


@pytest.mark.parametrize("given", [0, 8, -5, 2.5, True, "growth"])
def test_an_unknown_transformation_is_refused_with_the_choices(given):
    with pytest.raises(ValueError, match="logdiff2"):
        canonical(given)


def test_the_inverse_refuses_too_short_a_history():
    with pytest.raises(ValueError, match="last 2 levels"):
        inverse([1.0], "diff2", [1.0])
