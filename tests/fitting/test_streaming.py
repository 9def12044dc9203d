import contextlib
import dataclasses
import errno
import itertools
import json
import os
import shutil
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import jvar
from jvar.fitting import loop
from jvar.results import store
from jvar.results.folders import exclusive
from jvar.results.store_root import sealed
from jvar.sampling import choice
from tests.fitting.cases import (
    DATA,
    FACTOR,
    FUSED,
    PLAIN,
    RUN,
    Fuse,
    assert_same_draws,
    assert_same_fit,
    contents,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def before_each_write(monkeypatch):
    """Installs an action to run with a file's number, when it is written but has not yet taken its name."""

    def install(action):
        replace, numbers, lock = os.replace, itertools.count(), threading.Lock()

        def watched(*arguments, **options):
            with lock:
                action(next(numbers))
                replace(*arguments, **options)

        monkeypatch.setattr(os, "replace", watched)
        monkeypatch.setattr(loop, "CHUNK_SECONDS", 1e-9)

    return install


@pytest.mark.quick
def test_a_stored_run_is_the_run_in_memory_and_can_be_extended_or_read_in_part(path):
    whole = jvar.fit(FACTOR, DATA, draws=30, **RUN)
    assert_same_draws(jvar.fit(FACTOR, DATA, draws=11, store=path, **RUN), whole, 11)
    assert_same_fit(jvar.fit(FACTOR, DATA, draws=30, store=str(path), **RUN), whole)
    before = contents(path)
    assert_same_draws(jvar.fit(FACTOR, DATA, draws=4, store=path, **RUN), whole, 4)
    assert_same_fit(jvar.load(path), whole)
    assert contents(path) == before


@pytest.mark.parametrize(
    "model",
    [FACTOR, jvar.VAR(2, prior=jvar.ConjugateMinnesota(0.2), errors=jvar.Wishart())],
    ids=["factor", "conjugate"],
)
def test_a_saved_fit_can_be_extended(path, model):
    jvar.save(jvar.fit(model, DATA, draws=3, **RUN), path)
    assert_same_fit(jvar.fit(model, DATA, draws=9, store=path, **RUN), jvar.fit(model, DATA, draws=9, **RUN))


def test_refusals_name_the_difference_and_leave_the_store_untouched(path):
    jvar.fit(PLAIN, DATA, draws=3, store=path, **RUN)
    before, nudged = contents(path), DATA.copy()
    nudged.iloc[40, 2] += 1e-12
    for change, message in [
        (
            {"model": jvar.VAR(2, prior=jvar.Normal(0.6), errors=jvar.Wishart(), prior_mean=0)},
            r"another model.*sd=0\.5",
        ),
        ({"data": nudged}, r"other data, in which \w+ differs at \d"),
        ({"data": DATA.rename(columns={"gdp": "gnp"})}, "other data, with the series gdp"),
        ({"data": DATA.set_axis(DATA.index + 1)}, "other data, from"),
        ({"exog": np.arange(120.0)}, "other data, with other exogenous"),
        ({"seed": 4}, "seed=3"),
        ({"burn": 6, "thin": 1}, "burn=5, thin=2"),
        ({"chains": 3}, "chains=2"),
        ({"solver": "bhattacharya"}, "solver='precision'"),
    ]:
        with pytest.raises(ValueError, match=message):
            jvar.fit(**{"model": PLAIN, "data": DATA, "draws": 9, "store": path} | RUN | change)
        assert contents(path) == before


def test_a_selection_of_draws_is_not_continued(path):
    fit = jvar.fit(PLAIN, DATA, draws=6, **RUN)
    jvar.save(dataclasses.replace(fit, posterior=fit.posterior.isel(draw=slice(2, None))), path)
    with pytest.raises(ValueError, match="selection"):
        jvar.fit(PLAIN, DATA, draws=9, store=path, **RUN)


def test_the_state_of_another_sampler_opens_but_is_not_continued(path):
    fit = jvar.fit(PLAIN, DATA, draws=3, store=path, **RUN)
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["jvar"]["checkpoint"]["arrays"][0][0] = "older"
    root["attributes"]["jvar"] = sealed(root["attributes"]["jvar"])
    (path / "zarr.json").write_text(json.dumps(root))
    assert_same_draws(jvar.fit(PLAIN, DATA, draws=3, store=path, **RUN), fit)
    with pytest.raises(ValueError, match="cannot be extended"):
        jvar.fit(PLAIN, DATA, draws=4, store=path, **RUN)


@pytest.mark.parametrize("lost", ["posterior/coef/c/1", "state"])
def test_a_damaged_store_is_not_continued(path, lost):
    jvar.fit(PLAIN, DATA, draws=3, store=path, **RUN)
    shutil.rmtree(path / lost)
    before = contents(path)
    with pytest.raises(ValueError, match="damaged"):
        jvar.fit(PLAIN, DATA, draws=9, store=path, **RUN)
    assert contents(path) == before


@pytest.mark.parametrize("stale", ["posterior/coef/c/1/0/0/0", "state"])
def test_a_store_with_a_file_of_an_earlier_moment_is_not_continued(path, tmp_path, stale):
    jvar.fit(PLAIN, DATA, draws=3, store=path, **RUN)
    shutil.copytree(path, tmp_path / "backup")
    jvar.fit(PLAIN, DATA, draws=9, store=path, **RUN)
    for name, content in contents(tmp_path / "backup").items():
        if Path(name).is_relative_to(stale):
            (path / name).write_bytes(content)
    before = contents(path)
    with pytest.raises(ValueError, match="damaged"):
        jvar.fit(PLAIN, DATA, draws=12, store=path, **RUN)
    assert contents(path) == before


def test_a_resume_says_so_unless_progress_is_off(path, capsys):
    def said(draws, **options):
        jvar.fit(PLAIN, DATA, draws=draws, store=path, **RUN, **options)
        return capsys.readouterr().err

    assert said(3) == ""
    assert said(4) == f"Resuming {path} after 11 sweeps, with 3 draws of each chain.\n"
    assert "already holds 4 draws" in said(4)
    assert said(5, progress=False) == ""


def test_a_folder_of_other_files_is_not_written_to(path):
    path.mkdir()
    (path / "thesis.tex").write_text("years of work")
    for target in (path, path / "thesis.tex"):
        with pytest.raises(ValueError, match="not a jvar store"):
            jvar.fit(PLAIN, DATA, store=target)
    assert (path / "thesis.tex").read_text() == "years of work"
    assert not (path / "zarr.json").exists()


def test_a_store_in_use_can_be_read_but_not_written(path):
    fit = jvar.fit(PLAIN, DATA, draws=3, store=path, **RUN)
    before = contents(path)
    with exclusive(path):
        with pytest.raises(ValueError, match="in use"):
            jvar.fit(PLAIN, DATA, draws=9, store=path, **RUN)
        with pytest.raises(ValueError, match="in use"):
            jvar.save(fit, path, overwrite=True)
        assert_same_fit(jvar.load(path), fit)
    assert contents(path) == before


def test_a_class_from_outside_resumes_and_loads_only_when_admitted(path):
    jvar.fit(FUSED, DATA, draws=3, store=path, **RUN)
    fit = jvar.fit(FUSED, DATA, draws=6, store=path, **RUN)
    assert_same_fit(jvar.load(path, types=[Fuse]), fit)
    with pytest.raises(ValueError, match=r"types=\[Fuse\]"):
        jvar.load(path)


def test_a_class_that_cannot_be_rebuilt_is_refused_before_the_run(path):
    class Doubling(Fuse):
        def __init__(self, sweep):
            self.sweep = 2 * sweep

    with pytest.raises(ValueError, match="Doubling cannot be rebuilt"):
        jvar.fit(jvar.VAR(2, prior=Doubling(3), errors=jvar.Wishart()), DATA, store=path)
    assert not path.exists()


def test_draws_that_would_not_fit_on_the_disk_are_refused(path):
    with pytest.raises(ValueError, match="disk space"):
        jvar.fit(PLAIN, DATA, draws=10**9, chains=10**6, store=path)
    assert not path.exists()


def test_ctrl_c_during_a_write_leaves_a_store_that_resumes(path, monkeypatch, before_each_write, ctrl_c):
    whole = jvar.fit(PLAIN, DATA, draws=30, **RUN)
    before_each_write(lambda number: number == 60 and ctrl_c())
    with pytest.raises(KeyboardInterrupt) as caught:
        jvar.fit(PLAIN, DATA, draws=30, store=path, **RUN)
    monkeypatch.undo()
    assert "the same call resumes" in caught.value.__notes__[0]
    assert 0 < jvar.load(path).posterior.sizes["draw"] < 30
    assert_same_fit(jvar.fit(PLAIN, DATA, draws=30, store=path, **RUN), whole)


@pytest.mark.parametrize("room", [2, 45, 57])
def test_a_full_disk_is_a_clear_error_and_leaves_a_store_that_opens(
    path, monkeypatch, before_each_write, room
):
    def fill(number):
        if number >= room:
            raise OSError(errno.ENOSPC, "No space left on device")

    whole = jvar.fit(PLAIN, DATA, draws=10, **RUN)
    before_each_write(fill)
    with pytest.raises(OSError, match=r"Could not write .*No space left.*repeat the call") as caught:
        jvar.fit(PLAIN, DATA, draws=10, store=path, **RUN)
    monkeypatch.undo()
    assert caught.value.errno == errno.ENOSPC
    assert path.exists() == (room > 2)
    if path.exists():
        assert_same_draws(part := jvar.load(path), whole, part.posterior.sizes["draw"])
    assert_same_fit(jvar.fit(PLAIN, DATA, draws=10, store=path, **RUN), whole)


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_the_disk_at_any_moment_resumes_to_the_draws_of_an_unbroken_run(
    tmp_path, monkeypatch, before_each_write, stride
):
    def photograph(number):
        if number % stride == 0:
            shutil.copytree(tmp_path / "live", tmp_path / f"moment {number}", copy_function=copy_if_there)

    def copy_if_there(source, target):
        with contextlib.suppress(FileNotFoundError):
            shutil.copyfile(source, target)

    run = RUN | {"burn": 2, "draws": 4}
    whole = jvar.fit(PLAIN, DATA, **run)
    monkeypatch.setattr(store, "_CHUNK_DRAWS", 3)
    (tmp_path / "live").mkdir()
    before_each_write(photograph)
    jvar.fit(PLAIN, DATA, store=tmp_path / "live/run", **run)
    monkeypatch.undo()
    moments = list(tmp_path.glob("moment *"))
    assert len(moments) > 50 // stride
    for moment in moments:
        if (moment / "run").exists():
            assert_same_draws(part := jvar.load(moment / "run"), whole, part.posterior.sizes["draw"])
        assert_same_draws(jvar.fit(PLAIN, DATA, store=moment / "run", **run), whole)
        assert not list(moment.glob(".*"))


@pytest.mark.slow
def test_memory_is_flat_in_the_number_of_draws(tmp_path, monkeypatch):
    def peak(draws):
        tracemalloc.start()
        fit = jvar.fit(FACTOR, DATA, draws=draws, burn=0, chains=1, store=tmp_path / str(draws))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size, fit.posterior.nbytes

    jvar.fit(FACTOR, DATA, draws=1, burn=0, chains=1)
    monkeypatch.setattr(store, "_EAGER_BYTES", 0)
    (few, few_bytes), (many, many_bytes) = peak(3000), peak(15_000)
    assert many - few < (many_bytes - few_bytes) / 4


def test_auto_continues_a_store_whatever_its_rule_would_choose_now(path, monkeypatch):
    whole = jvar.fit(PLAIN, DATA, draws=4, **RUN)
    jvar.fit(PLAIN, DATA, draws=2, store=path, **RUN)
    monkeypatch.setattr(choice, "_fastest", lambda *_: "bhattacharya")
    assert_same_fit(jvar.fit(PLAIN, DATA, draws=4, store=path, **RUN), whole)
