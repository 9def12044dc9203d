import numpy as np
import pandas as pd
import pytest

from jvar.cli.printing import numbers_text
from jvar.report.digits import supported_text, uniform_decimals


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.3456, 0.004, "2.35"),
        (2.3456, 0.02, "2.3"),
        (2.3456, 0.2, "2"),
        (23456.7, 3, "23460"),
        (23456.7, 45, "23500"),
        (-0.004, 0.03, "0.0"),
        (0.000123456, 2e-7, "0.000123"),
        (1.23456e20, 3e17, "1.23e+20"),
        (3.125 + 1e-15, 1e-17, "3.125"),
        (23685.287, 0, "23685.287"),
        (120, 0, "120"),
        (0, 0, "0"),
        (np.nan, np.nan, "undefined"),
        (np.inf, np.nan, "undefined"),
    ],
)
def test_the_error_is_at_most_one_unit_of_the_last_digit(value, error, text):
    assert supported_text(np.array([[value]]), np.array([[error]])) == [[text]]


def column(values, errors):
    return [cell for (cell,) in supported_text(np.c_[values], np.c_[errors])]


def test_a_column_shares_its_digits_unless_that_would_blur_a_precise_number():
    assert column([1.2345] * 4, [0.0008, 0.008, 0.02, 0.05]) == ["1.23", "1.2", "1.2", "1.2"]
    assert column([1.2345, 4.567e12], [0.008, 1e11]) == ["1.2", "4600000000000"]
    assert supported_text(np.array([[1.2345, 4.567e12]]), np.array([[0.02, 1e11]]))[0][0] == "1.2"


def test_exact_numbers_keep_their_digits_among_rough_ones():
    assert column([3.25, 2, 1e-17, 1.2345], [0, 1e-16, 1e-18, 0.05]) == ["3.25", "2.0", "0.0", "1.2"]


def test_printed_quantiles_never_cross():
    rows = pd.DataFrame({"5%": [-0.09, -0.13], "16%": [-0.07, -0.07], "5% mcse": 0.008, "16% mcse": 0.02})
    assert numbers_text(rows, mcse=False).astype(float).to_numpy().tolist() == [[-0.1, -0.1], [-0.13, -0.1]]


def test_numbers_of_unknown_error_keep_the_first_digit_of_their_range():
    assert supported_text(np.array([[101.23, 104.56]]), np.full((1, 2), np.nan)) == [["101", "105"]]


@pytest.mark.parametrize(
    ("widths", "errors", "decimals"),
    [
        ([8, 2, 3], [0.02, 0.004, 0.008], [1, 1, 1]),
        ([8, 2, 3], [0.5, 0.2, 0.3], [1, 1, 1]),
        ([80, 40, 6], [0.5, 0.2, 0.03], [0, 0, 1]),
        ([0.8, 0.2, 0.3], [0.002, 0.0004, 0.008], [2, 2, 2]),
        ([8, 2, 250], [0.02, 0.004, 0.4], [1, 1, 1]),
        ([8, 2, 2500], [0.02, 0.004, 4], [1, 1, 0]),
        ([8, 2, 0.02], [0.02, 0.004, 0.00004], [1, 1, 3]),
        ([8, np.nan, 0], [0, np.nan, 0], [1, 1, 1]),
    ],
)
def test_a_table_has_one_number_of_decimals_but_for_rows_of_another_scale(widths, errors, decimals):
    assert uniform_decimals(np.array(widths, float), np.array(errors, float), 1).tolist() == decimals
