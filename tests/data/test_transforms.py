import numpy as np
import pytest

from jvar.data.transforms import canonical, forward, lost_rows


@pytest.mark.parametrize(
    ("code", "last"), list(enumerate([10, 6, 4, np.log(10), np.log(2.5), np.log(1.25), 0.5], start=1))
)
def test_each_code_follows_its_formula(code, last):
    values = forward([2, 4, 10], code)
    assert values[-1] == pytest.approx(last)
    assert np.isnan(values).sum() == lost_rows(code)


def test_names_and_codes_are_interchangeable():
    assert {canonical(given) for given in (5, 5.0, "5", np.int64(5), "logdiff", "Log-Diff")} == {"logdiff"}


@pytest.mark.parametrize("given", [0, 8, -5, 2.5, True, "growth"])
def test_an_unknown_transformation_is_refused_with_the_choices(given):
    with pytest.raises(ValueError, match="logdiff2"):
        canonical(given)
