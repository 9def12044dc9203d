"""Stores that the first release wrote open whole, and their runs go on.

Later versions have other random numbers, so no new draw is compared with one of the release's.
"""

import numpy as np
import pytest
import xarray as xr
import zarr

import jvar
from tests.releases import cases

# Runs this short are rightly warned of.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Each model costs a compilation. The program shares that of "factor".
EXTENDED = [pytest.param(name, marks=() if name == "factor" else pytest.mark.slow) for name in cases.FITS]


def load(store):
    return jvar.load(store, types=[cases.StudentPrior])


def assert_holds(fit, recorded):
    found = cases.contents(fit)
    assert found.keys() == {name for name in recorded if not name.startswith("analysis.")}
    for name, values in found.items():
        np.testing.assert_array_equal(values, recorded[name], err_msg=name, strict=True)


@pytest.mark.quick
@pytest.mark.parametrize("name", cases.FITS)
def test_a_fit_opens_with_its_model_data_draws_and_labels(name, tmp_path):
    store, recorded = cases.unpack(name, tmp_path)
    fit = load(store)
    assert fit.model == cases.FITS[name]["model"]
    assert fit.posterior.sizes["draw"] == (0 if name == "burn-in" else 3)
    assert_holds(fit, recorded)


@pytest.mark.parametrize("name", [name for name in cases.FITS if name != "burn-in"])
def test_the_analyses_of_a_stored_fit_give_what_the_release_gave(name, tmp_path):
    store, recorded = cases.unpack(name, tmp_path)
    found = cases.analyses(load(store))
    for key in (key for key in recorded if key.startswith("analysis.")):
        if recorded[key].dtype.kind == "f":
            np.testing.assert_allclose(found[key], recorded[key], 1e-8, 1e-10, err_msg=key, strict=True)
        else:
            np.testing.assert_array_equal(found[key], recorded[key], err_msg=key)


@pytest.mark.parametrize("name", EXTENDED)
def test_a_fit_is_extended_from_its_stored_state_and_keeps_its_draws(name, tmp_path):
    store, _ = cases.unpack(name, tmp_path)
    before, call = load(store).posterior, cases.FITS[name] | {"draws": 6}
    kept = before.sizes["draw"]
    longer = jvar.fit(**call, store=store).posterior
    xr.testing.assert_identical(longer.isel(draw=slice(kept)), before)
    xr.testing.assert_identical(load(store).posterior, longer)
    assert longer.sizes["draw"] == 6
    assert all(np.isfinite(values).all() for values in longer.values())
    assert (longer["coef"].diff("draw") != 0).any(["equation", "regressor"]).all()

    # Chains that started afresh would not notice that their stored states have changed places.
    other, _ = cases.unpack(name, tmp_path / "swapped")
    root = zarr.open_group(other, mode="r+")
    state = root[f"state/{root.attrs['jvar']['checkpoint']['slot']}"]
    state[:] = np.roll(state[:], 1, axis=0)
    swapped = jvar.fit(**call, store=other).posterior
    assert (swapped["coef"] != longer["coef"]).isel(draw=kept).any(["equation", "regressor"]).all()


def test_an_extended_run_neither_repeats_its_burn_in_nor_depends_on_its_stops(tmp_path):
    call = cases.FITS["factor"]
    (once, _), (twice, _) = (cases.unpack("factor", tmp_path / name) for name in ("once", "twice"))
    jvar.fit(**call | {"draws": 4}, store=twice)
    first, second = (jvar.fit(**call | {"draws": 6}, store=store).posterior for store in (once, twice))
    xr.testing.assert_identical(first, second)
    np.testing.assert_array_equal(first["moves"], [call["burn"] + call["thin"] * np.arange(1, 7)] * 2)


def test_a_fit_that_is_saved_again_is_whole_and_can_still_be_extended(tmp_path):
    store, recorded = cases.unpack("factor", tmp_path)
    jvar.save(load(store), tmp_path / "copy")
    assert_holds(load(tmp_path / "copy"), recorded)
    call = cases.FITS["factor"] | {"draws": 4}
    xr.testing.assert_identical(
        *(jvar.fit(**call, store=one).posterior for one in (store, tmp_path / "copy"))
    )


def test_a_store_still_refuses_another_run(tmp_path):
    store, recorded = cases.unpack("factor", tmp_path)
    with pytest.raises(ValueError, match="seed=5"):
        jvar.fit(**cases.FITS["factor"] | {"draws": 6, "seed": 6}, store=store)
    assert_holds(load(store), recorded)


def test_a_stale_chunk_is_refused_in_format_1_and_is_not_vouched_for(tmp_path):
    store, _ = cases.unpack("factor", tmp_path)
    zarr.open_array(store / "posterior/loadings", mode="r+")[1, 2] = np.nan
    for use in (load, lambda store: jvar.fit(**cases.FITS["factor"] | {"draws": 4}, store=store)):
        with pytest.raises(ValueError, match=r"damaged.*draw 2 of chain 1 in posterior/loadings"):
            use(store)


def test_a_chunk_of_format_1_that_is_lost_after_opening_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("jvar.results.store._EAGER_BYTES", 0)
    store, _ = cases.unpack("factor", tmp_path)
    fit = load(store)
    (store / "posterior/coef/c/1/0/0/0").unlink()
    with pytest.raises(ValueError, match="damaged"):
        fit.posterior.load()


def test_the_old_draws_of_an_extended_store_have_checksums(tmp_path):
    store, _ = cases.unpack("factor", tmp_path)
    jvar.fit(**cases.FITS["factor"] | {"draws": 4}, store=store)
    zarr.open_array(store / "posterior/coef", mode="r+")[0, 1, 0, 0] += 1e-9
    with pytest.raises(ValueError, match=r"damaged.*draw 1 of chain 0"):
        load(store)


def test_the_first_store_of_format_1_opens_whole(tmp_path):
    store, recorded = cases.unpack("format-1", tmp_path)
    fit = jvar.load(store)
    assert fit.model == jvar.VAR(1, errors=jvar.FactorSV(1), prior=jvar.Horseshoe(), prior_mean={"a": 0.5})
    assert fit.transforms == {"a": "diff", "b": "level"}
    assert (str(fit.levels.index[0]), str(fit.data.index[0]), list(fit.exog)) == ("1960Q1", "1960Q2", ["x"])
    assert "after 4 of burn-in, thinned by 2" in " ".join(repr(fit).split())
    assert fit.posterior["cell_date"].values.tolist() == ["1962Q2"]
    found = dict(fit.posterior.data_vars) | {"data": fit.data, "levels": fit.levels, "exog": fit.exog}
    assert found.keys() == recorded.keys()
    for name, values in found.items():
        np.testing.assert_array_equal(values, recorded[name])
    assert np.isfinite(jvar.forecast(fit, 2, exog=np.zeros(2))).all()


@pytest.mark.slow
def test_the_first_store_of_format_1_is_extended(tmp_path):
    store, _ = cases.unpack("format-1", tmp_path)
    fit = jvar.load(store)
    run = {"draws": 5, "burn": 4, "thin": 2, "chains": 2, "seed": 7, "store": store}
    longer = jvar.fit(fit.model, fit.levels, transforms=fit.transforms, exog=fit.exog, **run).posterior
    xr.testing.assert_identical(longer.isel(draw=slice(3)), fit.posterior)
    assert longer.sizes["draw"] == 5
    assert np.isfinite(longer["coef"]).all()


def finished_windows():
    """The mask (model, origin) of the windows in the backtest's store."""
    return np.arange(8) < np.array(list(cases.FINISHED.values()))[:, None]


def rewrite(file, change):
    with np.load(file) as arrays:
        changed = change(dict(arrays))
    np.savez(file, **changed)


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    store, recorded = cases.unpack("backtest", tmp_path_factory.mktemp("backtest"))
    return jvar.backtest(**cases.BACKTEST, store=store), store, recorded


def test_a_resumed_backtest_keeps_its_finished_windows_bit_for_bit(resumed):
    result, store, recorded = resumed
    found, finished = cases.flatten("result", result), finished_windows()
    for name, values in recorded.items():
        by_window = list(recorded.get(f"{name}:dims", ()))[:2] == ["model", "origin"]
        part = finished if by_window else ...
        np.testing.assert_array_equal(found[name][part], values[part], err_msg=name)
    assert (result["failure"] == "").all()
    assert np.isfinite(result["joint_log_score"].sel(horizon=1)).all()
    xr.testing.assert_identical(jvar.backtest(**cases.BACKTEST, store=store), result)


def test_a_resumed_backtest_runs_only_the_rest(resumed, tmp_path):
    store, _ = cases.unpack("backtest", tmp_path)
    for file in store.rglob("*.scores.npz"):
        rewrite(file, lambda scores: scores | {"crps": scores["crps"] + 100})
    marked = jvar.backtest(**cases.BACKTEST, store=store)
    change = (marked["crps"] - resumed[0]["crps"]).isel(horizon=0, series=0)
    np.testing.assert_allclose(change, 100 * finished_windows())


def test_a_resumed_backtest_starts_its_next_window_from_the_stored_state(resumed, tmp_path):
    result, cold, warm = resumed[0], cases.BACKTEST["burn"], cases.BACKTEST["warm_burn"]
    assert result["burn"].sel(model="var").values.tolist() == [cold, warm, warm, cold, warm, warm, cold, warm]

    # Once the chains have changed places in the stored state, the rest of that block differs, and no other.
    store, _ = cases.unpack("backtest", tmp_path)
    (file,) = store.rglob("*.state.npz")
    rewrite(
        file, lambda state: state | {name: state[name][::-1] for name in state if name.startswith("state.")}
    )
    swapped = jvar.backtest(**cases.BACKTEST, store=store)
    differs = (swapped["forecast"] != result["forecast"]).sel(model="var", horizon=1).any("series")
    assert np.flatnonzero(differs).tolist() == [4, 5]
