import numpy as np
import pytest
import xarray as xr

import jvar
from jvar.evaluation import execution, window
from jvar.evaluation import store as window_store
from tests.evaluation.results import SV_MODEL, quiet, reference
from tests.fits import small_data
from tests.fitting.cases import contents

MODELS = {"rw": jvar.RandomWalk(), "sv": SV_MODEL}


def watch(monkeypatch, stop_at=None):
    """The windows that are run from now on. Ctrl-C comes before the one at `stop_at`."""
    seen = []

    def run_window(one, previous):
        if (one.name, one.origin) == stop_at:
            raise KeyboardInterrupt
        seen.append((one.name, one.origin))
        return window.run_window(one, previous)

    monkeypatch.setattr(execution, "run_window", run_window)
    return seen


@pytest.mark.parametrize(("damage", "first"), [(None, 114), ("113.state.npz", 112), ("113.scores.npz", 112)])
def test_a_backtest_stopped_within_a_block_resumes_bit_for_bit(tmp_path, monkeypatch, damage, first):
    expected, store = reference(), tmp_path / "store"
    watch(monkeypatch, stop_at=("sv", 114))
    with pytest.raises(KeyboardInterrupt):
        quiet(MODELS, store=store)
    if damage:
        (state,) = store.glob("*/*.state.npz")
        (state.parent / damage).write_bytes(b"PK\x03\x04 cut short")
    seen = watch(monkeypatch)
    xr.testing.assert_identical(quiet(MODELS, store=store), expected)
    assert seen == [("sv", origin) for origin in range(first, 119)]
    assert not list(store.glob("*/*.state.npz"))
    seen.clear()
    xr.testing.assert_identical(quiet(MODELS, store=store), expected)
    assert not seen


def test_a_window_that_failed_by_accident_is_tried_again(tmp_path, monkeypatch):
    expected, sample = reference(), window._sample

    def short_of_memory(one, *others):
        if one.origin == 113:
            raise MemoryError("no room")
        return sample(one, *others)

    monkeypatch.setattr(window, "_sample", short_of_memory)
    with pytest.warns(UserWarning, match="1 of 7 windows failed.*MemoryError: no room"):
        quiet(MODELS, store=tmp_path)
    monkeypatch.undo()
    xr.testing.assert_identical(quiet(MODELS, store=tmp_path), expected)


def test_only_new_or_changed_models_are_run(tmp_path, monkeypatch):
    quiet({"a": jvar.AR(1), "b": jvar.AR(2)}, store=tmp_path)
    models, seen = {"a": jvar.AR(1), "b": jvar.AR(3), "c": jvar.RandomWalk()}, watch(monkeypatch)
    result = quiet(models, store=tmp_path)
    assert {name for name, _ in seen} == {"b", "c"}
    xr.testing.assert_identical(result, quiet(models))


def test_a_model_that_loses_more_rows_to_differencing_may_be_added(tmp_path, monkeypatch):
    settings = {"transforms": {"rate": "diff2"}, "series": ["gdp"], "columns": {"small": ["gdp"]}}
    quiet({"small": jvar.AR(1)}, store=tmp_path, **settings)
    models, seen = {"small": jvar.AR(1), "large": jvar.AR(1)}, watch(monkeypatch)
    result = quiet(models, store=tmp_path, **settings)
    assert {name for name, _ in seen} == {"large"}
    xr.testing.assert_identical(result, quiet(models, **settings))


def test_a_store_of_anything_else_is_refused(tmp_path):
    models = {"rw": jvar.RandomWalk()}
    quiet(models, store=tmp_path / "store")
    with pytest.raises(ValueError, match="holds a backtest with horizon=2, seed=0"):
        quiet(models, store=tmp_path / "store", horizon=3, seed=1)
    with pytest.raises(ValueError, match="other data"):
        quiet(models, small_data() + 1e-9, store=tmp_path / "store")
    with pytest.raises(ValueError, match="is not a backtest's store"):
        quiet(models, store=tmp_path)


@pytest.mark.parametrize("content", [b"", b"{", b"[]", b"\xff"])
def test_a_damaged_manifest_is_named_and_nothing_is_changed(tmp_path, content):
    quiet({"rw": jvar.RandomWalk()}, store=tmp_path / "store")
    (tmp_path / "store/backtest.json").write_bytes(content)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"backtest\.json is damaged.*restore"):
        quiet({"rw": jvar.RandomWalk()}, store=tmp_path / "store")
    assert contents(tmp_path) == before


def test_an_empty_manifest_without_windows_is_written_again(tmp_path):
    (tmp_path / "backtest.json").touch()
    quiet({"rw": jvar.RandomWalk()}, store=tmp_path)
    with pytest.raises(ValueError, match="holds a backtest with horizon=2"):
        quiet({"rw": jvar.RandomWalk()}, store=tmp_path, horizon=3)


def test_no_flipped_bit_changes_what_is_read_from_a_windows_file(tmp_path):
    # Of an array this long, NumPy does not read the end if its header is wrong about its length.
    arrays, file = {"long": np.arange(999.0), "last": np.ones(2)}, tmp_path / "1.state.npz"
    np.savez(file, **arrays)
    content, refused = file.read_bytes(), 0
    assert window_store._read(file).keys() == arrays.keys()
    for place in (*range(200), *range(len(content) - 400, len(content))):
        for bit in (1, 8, 64):
            file.write_bytes(content[:place] + bytes([content[place] ^ bit]) + content[place + 1 :])
            if (found := window_store._read(file)) is None:
                refused += 1
            else:
                np.testing.assert_equal(found, arrays)
    assert refused > 1000


def test_a_windows_file_in_anothers_place_is_run_again_and_the_resume_says_so(tmp_path, monkeypatch, capsys):
    expected = quiet({"rw": jvar.RandomWalk()}, store=tmp_path)
    (folder,) = (entry for entry in tmp_path.iterdir() if entry.is_dir())
    (folder / "118.scores.npz").write_bytes((folder / "117.scores.npz").read_bytes())
    seen = watch(monkeypatch)
    xr.testing.assert_identical(quiet({"rw": jvar.RandomWalk()}, store=tmp_path), expected)
    assert seen == [("rw", 118)]
    assert capsys.readouterr().err == "Resuming the backtest: its store holds 6 of the 7 windows.\n"
