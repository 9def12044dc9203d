"""A store gives the numbers that were committed, or an error, whatever has happened to its files."""

import dataclasses
import itertools
import json
import os
import shutil
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import jvar
from jvar.results import store, stored_draws
from jvar.results.checkpoint import Checkpoint
from jvar.results.fit import Run
from jvar.results.folders import exclusive
from jvar.results.schema import schema_of
from jvar.results.store import Store
from tests.fits import given_fit
from tests.fitting.cases import assert_same_draws, contents

RUN = Run(chains=2, burn=0, thin=1, seed=0, solver="precision")
THINNED = dataclasses.replace(RUN, burn=1, thin=2)


def made_up(seed=0, draws=8):
    rng = np.random.default_rng(seed)
    values = {"coef": rng.normal(size=(2, draws, 2, 2)), "covariance": rng.normal(size=(2, draws, 2, 2))}
    return given_fit(rng.normal(size=(9, 2)), 1, chains=2, draws=draws, intercept=False, **values)


FIT = made_up()


def state_after(draws):
    return Checkpoint(draws, {"x": np.arange(6.0).reshape(2, 3) + draws})


def extend(path, draws, fit=FIT):
    """Bring the store at `path` up to that many of the fit's draws."""
    if not path.exists():
        Store.create(path, fit.model, fit._panel, RUN, schema_of(fit.posterior), 2)
    opened = Store(path, writable=True)
    part = {name: one.to_numpy()[:, opened.draws : draws] for name, one in fit.posterior.items()}
    opened.write(slice(None), opened.draws, part, draws - opened.draws)
    opened.commit(draws, state_after(draws))
    return opened


def is_noticed(path):
    """Whether reading everything is refused. If it is not, all must be right."""
    try:
        fit, state = jvar.load(path), Store(path).checkpoint()
    except ValueError as error:
        assert "damaged" in str(error)
        return True
    assert_same_draws(fit, FIT, state.sweeps)
    assert fit.data.equals(FIT.data)
    np.testing.assert_array_equal(state.arrays["x"], state_after(state.sweeps).arrays["x"])
    return False


def noticed_with(path, files):
    """`is_noticed`, while some files have another content."""
    before = {name: (path / name).read_bytes() for name in files}
    for name, content in files.items():
        (path / name).write_bytes(content)
    noticed = is_noticed(path)
    for name, content in before.items():
        (path / name).write_bytes(content)
    return noticed


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_CHUNK_DRAWS", 3)
    monkeypatch.setattr(stored_draws, "_CHECKSUMS_IN_CHUNK", 20)
    return tmp_path / "run"


@pytest.mark.quick
def test_every_file_of_an_earlier_moment_is_noticed(path):
    extend(path, 4)
    earlier = contents(path)
    extend(path, 6)
    extend(path, 8)
    stale = {name: one for name, one in earlier.items() if one != (path / name).read_bytes()}
    assert {name.split(os.sep)[0] for name in stale} == {"zarr.json", "posterior", "checksums", "state"}
    assert [name for name, one in stale.items() if not noticed_with(path, {name: one})] == []
    assert noticed_with(path, {name: one for name, one in stale.items() if name != "zarr.json"})
    assert not noticed_with(path, stale)


def test_every_chunk_in_anothers_place_is_noticed(path):
    extend(path, 8)
    chunks = {name: one for name, one in contents(path).items() if not name.endswith(".json")}
    draws = [name for name in chunks if name.startswith("posterior")]
    pairs = [(name, draws[0]) for name in draws[1:]]
    for folder in ("state", "checksums"):
        pairs += itertools.permutations([name for name in chunks if name.startswith(folder)], 2)
    assert len(pairs) == 11 + 2 + 2
    assert all(noticed_with(path, {name: chunks[other]}) for name, other in pairs)


def test_every_chunk_of_another_store_is_noticed(path, tmp_path):
    extend(path, 2)
    extend(tmp_path / "other", 2, made_up(seed=1))
    own, other = contents(path), contents(tmp_path / "other")
    differing = [name for name in own if own[name] != other[name]]
    assert os.path.join("data", "data", "c", "0", "0") in differing
    assert all(noticed_with(path, {name: other[name]}) for name in differing)


def test_the_draws_and_checksums_of_a_copy_that_went_its_own_way_are_noticed(path, tmp_path):
    extend(path, 4)
    shutil.copytree(path, tmp_path / "copy")
    extend(path, 8)
    extend(tmp_path / "copy", 8, made_up(seed=1))
    theirs = {name: one for name, one in contents(tmp_path / "copy").items() if name != "zarr.json"}
    assert noticed_with(path, theirs)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("zarr.json", '"lags": 1', '"lags": 3'),
        ("zarr.json", '"format_version": 2', '"format_version": 1'),
        ("data/data/zarr.json", '"columns": [', '"columns": ["z", '),
        ("posterior/coef/zarr.json", '"regressor"', '"series"'),
    ],
)
def test_altered_settings_and_labels_are_noticed_and_can_be_saved_over(path, name, old, new):
    extend(path, 2)
    (path / name).write_text((path / name).read_text().replace(old, new))
    assert is_noticed(path)
    jvar.save(FIT, path, overwrite=True)
    assert_same_draws(jvar.load(path), FIT)


def test_a_chunk_that_is_lost_after_opening_is_noticed_when_it_is_read(path, monkeypatch):
    monkeypatch.setattr(store, "_EAGER_BYTES", 0)
    extend(path, 8)
    coef = jvar.load(path).posterior["coef"]
    (path / "posterior/coef/c/1/1/0/0").unlink()
    np.testing.assert_array_equal(coef[:, [7, 0]], FIT.posterior["coef"][:, [7, 0]])
    with pytest.raises(ValueError, match="draw 4 of chain 1 in posterior/coef"):
        coef[1, 4, 0, 0].load()


def test_values_of_any_kind_come_back(path):
    shape = FIT.posterior["coef"].shape[:2]
    kinds = {
        "blank": np.full(shape, np.nan),
        "flag": np.eye(*shape, dtype=bool),
        "count": np.zeros(shape, "i4"),
    }
    posterior = FIT.posterior.assign({name: (("chain", "draw"), one) for name, one in kinds.items()})
    posterior["empty"] = ("chain", "draw", "none"), np.empty((*shape, 0))
    posterior["edges"] = ("chain", "draw", "edge"), np.ones((*shape, 2), "f4")
    jvar.save(dataclasses.replace(FIT, posterior=posterior.assign_coords(edge=[0.1, np.inf])), path)
    xr.testing.assert_identical(jvar.load(path).posterior, posterior.assign_coords(edge=[0.1, np.inf]))


def test_the_root_does_not_grow_with_the_draws(tmp_path):
    def leaves(draws):
        jvar.save(made_up(draws=draws), tmp_path / str(draws))
        return json.dumps(json.loads((tmp_path / str(draws) / "zarr.json").read_text())).count(",")

    assert leaves(3) == leaves(5000)


@pytest.mark.quick
@pytest.mark.skipif(os.name != "posix", reason="needs inodes, and folders that can be forced")
def test_all_that_a_commit_names_is_on_the_disk_before_it(path, monkeypatch):
    extend(path, 2)
    before, replace, forced, unforced_folders, written = contents(path), os.replace, set(), set(), set()

    def force(descriptor):
        forced.add(os.fstat(descriptor).st_ino)
        unforced_folders.discard(os.fstat(descriptor).st_ino)

    def watched(draft, target):
        forced.remove(draft.stat().st_ino)
        name = str(target.relative_to(path.resolve()))
        assert "zarr.json" not in written
        assert name != "zarr.json" or not unforced_folders
        new_folders = [] if target.exists() else target.parents[: name.count("/") + 1]
        unforced_folders.update(folder.stat().st_ino for folder in (target.parent, *new_folders))
        written.add(name)
        replace(draft, target)

    monkeypatch.setattr(os, "fsync", force)
    monkeypatch.setattr(os, "replace", watched)
    extend(path, 8)
    assert written >= {name for name, one in contents(path).items() if one != before.get(name)}
    assert "zarr.json" in written
    assert not unforced_folders


@pytest.mark.parametrize("keep", [slice(2, None, 2), slice(None), slice(0)])
def test_rethinning_keeps_the_chosen_draws_and_the_state_and_can_go_on(path, monkeypatch, keep):
    monkeypatch.setattr(store, "_COPY_BYTES", 2 * 64)
    with exclusive(path):
        new = extend(path, 7).rethin(THINNED, keep)
        kept = list(range(7)[keep])
        assert (new.run, new.draws, new.checkpoint().sweeps) == (THINNED, len(kept), 7)
        np.testing.assert_array_equal(new.checkpoint().arrays["x"], state_after(7).arrays["x"])
        new.write(
            slice(None), new.draws, {name: one.to_numpy()[:, 7:] for name, one in FIT.posterior.items()}, 1
        )
        new.commit(new.draws + 1, None)
    expected = FIT.posterior.isel(draw=[*kept, 7]).assign_coords(draw=range(len(kept) + 1))
    xr.testing.assert_identical(jvar.load(path).posterior, expected)
    assert jvar.load(path).data.equals(FIT.data)
    assert not list(path.parent.glob(".*"))


def test_rethinning_does_not_vouch_for_damaged_draws(path):
    opened = extend(path, 8)
    shutil.copy(path / "posterior/coef/c/0/0/0/0", path / "posterior/coef/c/1/0/0/0")
    before = contents(path)
    with pytest.raises(ValueError, match="damaged"):
        opened.rethin(THINNED, slice(1, None, 2))
    assert contents(path) == before


def test_rethinning_needs_little_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_COPY_BYTES", 2**18)
    monkeypatch.setattr(store, "_CHUNK_BYTES", 2**18)
    wide = FIT.posterior.assign(wide=(("chain", "draw", "place"), np.ones((2, 8, 2**17))))
    posterior = wide.isel(chain=[0])
    jvar.save(dataclasses.replace(FIT, posterior=posterior), tmp_path / "run")
    tracemalloc.start()
    Store(tmp_path / "run", writable=True).rethin(THINNED, slice(1, None))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < posterior.nbytes


@pytest.mark.parametrize("first", ["reader", "writer"])
def test_a_kill_while_rethinning_leaves_the_old_store_or_the_new(tmp_path, monkeypatch, first):
    live, numbers, rename = tmp_path / "live", itertools.count(), os.rename

    def photographed(*arguments):
        shutil.copytree(live, tmp_path / f"moment {next(numbers)}")
        rename(*arguments)
        shutil.copytree(live, tmp_path / f"moment {next(numbers)}")

    live.mkdir()
    opened = extend(live / "run", 8)
    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", photographed)
        opened.rethin(THINNED, slice(1, None, 2))
    moments = [moment / "run" for moment in sorted(tmp_path.glob("moment *"))]
    assert [path.exists() for path in moments] == [True, False, False, True]
    for path, (run, keep) in zip(
        moments, [(RUN, slice(None)), *[(THINNED, slice(1, None, 2))] * 3], strict=True
    ):
        if first == "writer":
            with exclusive(path):
                assert path.exists()
        np.testing.assert_array_equal(jvar.load(path).posterior["coef"], FIT.posterior["coef"][:, keep])
        assert Store(path).run == run


def test_a_reader_may_finish_a_replacement_that_is_under_way(path, monkeypatch):
    opened, rename, seen = extend(path, 8), os.rename, []

    def rename_and_read(source, target):
        rename(source, target)
        if not path.exists():
            seen.append(Store(path).draws)

    monkeypatch.setattr(os, "rename", rename_and_read)
    assert opened.rethin(THINNED, slice(1, None, 2)).draws == 4
    assert seen == [4]
