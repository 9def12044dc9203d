import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jvar
from jvar.results import model_json, store
from jvar.results.store_root import sealed
from tests.fits import given_fit, sampled_fit
from tests.fitting.cases import assert_same_draws, assert_same_fit, contents


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.zarr"


def made_up(index=None, seed=0, draws=7):
    """A fit with awkward names, a gap, transformations and an exogenous series."""
    rng = np.random.default_rng(seed)
    levels = pd.DataFrame(np.exp(rng.normal(size=(20, 2))), index=index, columns=["US$ per $", "a/b é"])
    levels.iloc[9, 1] = np.nan
    exog = pd.DataFrame({"<x>": rng.normal(size=20)}, index=index)
    values = {"coef": rng.normal(size=(2, draws, 2, 4)), "missing": rng.normal(size=(2, draws, 1))}
    transforms = {"US$ per $": "logdiff"}
    return given_fit(
        levels, 1, chains=2, draws=draws, transforms=transforms, exog=exog, covariance=np.eye(2), **values
    )


@pytest.mark.quick
def test_a_sampled_fit_comes_back_whole_and_forecasts_the_same(path):
    jvar.save(sampled_fit(), path)
    assert_same_fit(jvar.load(path), sampled_fit())
    xr.testing.assert_identical(jvar.forecast(jvar.load(path), 2), jvar.forecast(sampled_fit(), 2))


@pytest.mark.parametrize(
    "index",
    [
        None,
        pd.period_range("1999-11", periods=20, freq="M"),
        pd.period_range("1901Q1", periods=20, freq="Q-MAR"),
        pd.bdate_range("2020-01-01", periods=20),
        pd.bdate_range("2020-01-01", periods=20, tz="America/New_York"),
    ],
    ids=["undated", "monthly", "fiscal quarters", "business days", "time zone"],
)
def test_dates_names_gaps_levels_and_exogenous_series_come_back(path, index):
    jvar.save(made_up(index), path)
    assert_same_fit(jvar.load(path), made_up(index))


@pytest.mark.parametrize(
    "model",
    [
        *(
            jvar.VAR(1, errors=jvar.Wishart(), prior=kind())
            for kind in model_json.BUILT_IN.values()
            if kind.__module__.startswith("jvar.priors")
        ),
        jvar.VAR(
            2,
            errors=jvar.OrderInvariantSV(),
            prior=jvar.Horseshoe(groups=np.eye(2, 4, dtype=int)),
            intercept=False,
        ),
        jvar.VAR(1, errors=jvar.FactorSV(0, volatility=jvar.Constant()), prior_mean={"type": np.float64(1)}),
        jvar.VAR(
            1,
            errors=jvar.CholeskySV(prior=jvar.SSVS(), volatility=jvar.SV(student_t=True)),
            standardize=False,
        ),
        jvar.VAR(1, errors=jvar.Wishart(3), prior=jvar.ConjugateMinnesota(None, True, 1.0, learn="sample")),
    ],
    ids=model_json.call_text,
)
def test_a_model_comes_back_from_json(model):
    model_json.require_storable(model)
    assert model_json.decode(json.loads(json.dumps(model_json.encode(model)))) == model


def test_a_store_cannot_name_code_to_run(path):
    jvar.save(made_up(), path)
    root = json.loads((path / "zarr.json").read_text().replace('"Horseshoe"', '"builtins.print"'))
    root["attributes"]["jvar"] = sealed(root["attributes"]["jvar"])
    (path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(ValueError, match="not part of jvar"):
        jvar.load(path)


def test_saving_overwrites_only_a_store_and_only_on_request(path, tmp_path):
    jvar.save(made_up(), path)
    before = contents(path)
    with pytest.raises(ValueError, match="overwrite=True"):
        jvar.save(made_up(seed=1), path)
    with pytest.raises(ValueError, match="not a jvar store"):
        jvar.save(made_up(seed=1), path / "data", overwrite=True)
    assert contents(path).items() >= before.items()
    jvar.save(made_up(seed=1), path, overwrite=True)
    assert_same_fit(jvar.load(path), made_up(seed=1))
    assert not list(tmp_path.glob(".*"))


def test_a_failed_overwrite_leaves_the_old_fit(path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    jvar.save(made_up(), path)
    monkeypatch.setattr(store.Store, "commit", fail)
    with pytest.raises(OSError, match="intact"):
        jvar.save(made_up(seed=1), path, overwrite=True)
    assert_same_fit(jvar.load(path), made_up())


def test_what_is_not_a_fit_or_a_store_is_refused(path):
    with pytest.raises(FileNotFoundError, match="no store"):
        jvar.load(path)
    with pytest.raises(ValueError, match="fit first"):
        jvar.save(path, made_up())
    with pytest.raises(ValueError, match="transpose or drop it"):
        jvar.save(dataclasses.replace(made_up(), posterior=made_up().posterior.transpose("draw", ...)), path)


def test_a_newer_format_asks_for_an_upgrade(path):
    jvar.save(made_up(), path)
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["jvar"] = {"format_version": 3}
    (path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(ValueError, match="upgrade jvar"):
        jvar.load(path)


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize(
    ("place", "damage"),
    [
        ("posterior/coef/c/1/0/0/0", Path.unlink),
        ("posterior/coef/c/1/0/0/0", flip_a_bit),
        ("posterior/coef/c/1/0/0/0", lambda file: file.write_bytes(b"")),
        ("posterior/missing", shutil.rmtree),
        ("posterior/coef/zarr.json", lambda file: file.write_text("{")),
        ("data/exog", shutil.rmtree),
        ("data/data/c", shutil.rmtree),
    ],
)
def test_damage_is_an_error_and_never_a_number(path, place, damage):
    jvar.save(made_up(), path)
    damage(path / place)
    with pytest.raises(ValueError, match="damaged"):
        jvar.load(path)


def test_uncommitted_draws_are_not_read_and_do_not_hide_a_lost_file(path, monkeypatch):
    monkeypatch.setattr(store, "_CHUNK_DRAWS", 2)
    jvar.save(made_up(), path)
    store.Store(path, writable=True).commit(3, None)
    assert_same_draws(jvar.load(path), made_up(), 3)
    (path / "posterior/coef/c/0/1/0/0").unlink()
    with pytest.raises(ValueError, match="damaged"):
        jvar.load(path)


def test_draws_left_on_disk_are_indexed_like_those_in_memory(path, monkeypatch):
    monkeypatch.setattr(store, "_EAGER_BYTES", 0)
    jvar.save(made_up(), path)
    store.Store(path, writable=True).commit(5, None)
    monkeypatch.chdir(path.parent)
    lazy, eager = pickle.loads(pickle.dumps(jvar.load(path.name))), made_up().posterior.isel(draw=slice(5))
    monkeypatch.chdir(path)
    for draws in (-1, slice(None), slice(None, None, -2), [4, 0, 0], slice(0), slice(-2, None)):
        choice = {"draw": draws, "regressor": [3, 1], "chain": 1}
        xr.testing.assert_identical(lazy.posterior.isel(choice).load(), eager.isel(choice))
    np.testing.assert_array_equal(jvar.fitted(lazy), jvar.fitted(made_up(), draws=slice(5)))


@pytest.mark.parametrize(
    "change", [shutil.rmtree, lambda path: jvar.save(made_up(seed=1), path, overwrite=True)]
)
def test_draws_left_on_disk_are_never_those_of_another_fit(path, monkeypatch, change):
    monkeypatch.setattr(store, "_EAGER_BYTES", 0)
    jvar.save(made_up(), path)
    lazy = jvar.load(path)
    change(path)
    with pytest.raises(ValueError, match="removed or overwritten"):
        jvar.fitted(lazy)


def test_xarray_reads_the_draws_without_jvar(path):
    jvar.save(made_up(), path)
    plain = xr.open_zarr(path, group="posterior", consolidated=False, chunks=None)
    np.testing.assert_array_equal(plain["coef"], made_up().posterior["coef"])
    assert plain["coef"].dims == ("chain", "draw", "equation", "regressor")


@pytest.mark.parametrize("name", ["draw", "regressor"])
def test_an_altered_name_of_a_dimension_is_damage(tmp_path, name):
    jvar.save(sampled_fit(), tmp_path / "fit")
    metadata = tmp_path / "fit/posterior/coef/zarr.json"
    metadata.write_text(metadata.read_text().replace(f'"{name}"', '"other"'))
    with pytest.raises(ValueError, match=r"damaged.*dimensions"):
        jvar.load(tmp_path / "fit")
    (tmp_path / "fit/zarr.json").unlink()
    with pytest.raises(ValueError, match=r"damaged.*zarr\.json is lost"):
        jvar.load(tmp_path / "fit")
