import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jvar.data.writing import write_table

PATHS = xr.DataArray(np.arange(6.0).reshape(2, 3), dims=("draw", "time"))


def test_draws_are_refused_with_a_cure_that_works(tmp_path):
    with pytest.raises(ValueError, match=r"not a DataArray.*quantile_table.*to_series"):
        write_table(PATHS, tmp_path / "a.csv")
    write_table(PATHS.to_series(), tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").to_numpy()[-1].tolist() == [1, 2, 5]


def test_swapped_or_missing_arguments_are_refused():
    with pytest.raises(ValueError, match="table first"):
        write_table("a.csv", PATHS.to_pandas())
    with pytest.raises(ValueError, match="cannot be written to None"):
        write_table(PATHS.to_pandas(), None)
