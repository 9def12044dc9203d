import errno
import os
import stat
import uuid
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jvar
from jvar.evaluation import execution
from jvar.sampling import cache

A, B, C, D = (letter * 64 for letter in "abcd")

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JVAR_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("JVAR_CACHE_MB", raising=False)
    return tmp_path / "programs"


def noise(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


@pytest.mark.parametrize(
    "damage", [lambda raw: b"", lambda raw: raw[:-1], lambda raw: raw[:50] + b"??" + raw[52:]]
)
def test_a_damaged_entry_counts_as_absent_and_is_replaced(folder, damage):
    cache.write("a", noise(100))
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.read("a") is None
    cache.write("a", noise(100))
    assert cache.read("a") == noise(100)


def test_an_entry_under_another_name_is_not_served(folder):
    cache.write("a", b"code")
    (folder / "jvar-a").rename(folder / "jvar-b")
    assert cache.read("b") is None


def test_the_limit_drops_what_was_used_longest_ago_and_no_other_file(folder, monkeypatch):
    monkeypatch.setenv("JVAR_CACHE_MB", "0.035")
    for age, key in enumerate([A, B, C]):
        cache.write(key, noise(10_000))
        os.utime(folder / f"jvar-{key}", (age, age))
    others = ["jvar-forecast.py", "notes"]
    for name in others:
        (folder / name).write_bytes(noise(50_000))
    cache.read(A)
    cache.write(D, noise(10_000))
    cache.write("e" * 64, noise(40_000))
    assert sorted(path.name for path in folder.iterdir()) == [f"jvar-{key}" for key in (A, C, D)] + others


def test_a_lowered_limit_takes_effect_when_nothing_is_added(folder, monkeypatch):
    for key in (A, B, C):
        cache.write(key, noise(10_000))
        os.utime(folder / f"jvar-{key}", (0, 0))
    monkeypatch.setenv("JVAR_CACHE_MB", "0.015")
    assert cache.read(B) == noise(10_000)
    assert [path.name for path in folder.iterdir()] == [f"jvar-{B}"]


def test_what_a_killed_process_left_is_dropped_in_its_turn(folder, monkeypatch):
    monkeypatch.setenv("JVAR_CACHE_MB", "0.015")
    with monkeypatch.context() as killed:
        killed.setattr(os, "replace", lambda *_: None)
        killed.setattr(cache.Path, "unlink", lambda *_, **__: None)
        cache.write(A, noise(10_000))
    (half,) = folder.iterdir()
    os.utime(half, (0, 0))
    cache.write(B, noise(10_000))
    assert [path.name for path in folder.iterdir()] == [f"jvar-{B}"]


def test_the_off_switch_stops_reading_and_writing(folder, monkeypatch):
    cache.write("a", b"code")
    monkeypatch.setenv("JVAR_CACHE_MB", "0")
    cache.write("b", b"code")
    assert cache.read("a") is None
    assert [path.name for path in folder.iterdir()] == ["jvar-a"]


def test_the_switch_of_jax_counts_too():
    cache.write("a", b"code")
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        assert cache.read("a") is None
    finally:
        jax.config.update("jax_enable_compilation_cache", True)


@pytest.mark.parametrize("text", ["1GB", "-1", "nan"])
def test_a_limit_that_is_no_size_is_refused(monkeypatch, text):
    monkeypatch.setenv("JVAR_CACHE_MB", text)
    with pytest.raises(ValueError, match=f"JVAR_CACHE_MB is '{text}'"):
        cache.read("a")


def test_a_bad_limit_stops_a_backtest_and_is_not_stored_as_a_failure_of_its_windows(tmp_path, monkeypatch):
    data = jvar.example_data()[["unemp"]].diff().dropna()
    run = {"start": str(data.index[-1]), "horizon": 1, "store": tmp_path / "scores", "progress": False}
    monkeypatch.setenv("JVAR_CACHE_MB", "1GB")
    with pytest.raises(ValueError, match=r"^The environment variable JVAR_CACHE_MB"):
        jvar.backtest({"ar": jvar.AR(1), "var": jvar.VAR(1, errors=jvar.Wishart())}, data, **run)
    assert not list(tmp_path.rglob("*.npz"))


def test_a_worker_refuses_a_bad_limit_before_its_window(monkeypatch):
    monkeypatch.setenv("JVAR_CACHE_MB", "1GB")
    monkeypatch.setattr(execution, "run_window", lambda *_: None)
    with pytest.raises(ValueError, match="JVAR_CACHE_MB"):
        execution._run_on_worker(1, None, None)  # pyright: ignore[reportArgumentType]


@pytest.mark.filterwarnings("error")
def test_a_default_folder_that_cannot_be_made_is_done_without_silently(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("JVAR_CACHE_DIR")
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda _: str(tmp_path / "file" / "below"))
    cache.write("a", b"code")
    assert cache.read("a") is None


def test_a_chosen_folder_that_cannot_be_written_is_named_once(folder, monkeypatch):
    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system", str(uuid.uuid4()))

    cache.write("a", b"code")
    monkeypatch.setattr(cache.tempfile, "mkstemp", refuse)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        cache.write("b", b"code")
        cache.write("c", b"code")
    (text,) = (str(one.message) for one in caught)
    assert f"{folder}, because it cannot be written (Read-only file system)" in text
    assert (cache.read("a"), cache.read("b")) == (b"code", None)


@posix
def test_entries_are_private_and_those_that_others_could_write_are_not_used(folder):
    before = os.umask(0)
    try:
        cache.write("a", b"code")
    finally:
        os.umask(before)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, folder / "jvar-a")] == [0o700, 0o600]
    (folder / "jvar-a").chmod(0o660)
    assert cache.read("a") is None
    cache.write("a", b"code")
    folder.chmod(0o770)
    assert cache.read("a") is None
    with pytest.warns(UserWarning, match="another user could change them"):
        cache.write("b", b"code")
    assert [path.name for path in folder.iterdir()] == ["jvar-a"]


@pytest.mark.filterwarnings("error")
def test_readers_see_whole_entries_while_others_write_and_trim(folder, monkeypatch):
    monkeypatch.setenv("JVAR_CACHE_MB", "0.5")
    contents = [noise(100_000, seed) for seed in range(8)]

    def work(turn):
        cache.write(str(turn % 8) * 64, contents[turn % 8])
        return [cache.read(str(key) * 64) for key in range(8)]

    with ThreadPoolExecutor(4) as pool:
        seen = [
            pair for found in pool.map(work, range(64)) for pair in enumerate(found) if pair[1] is not None
        ]
    assert seen
    assert all(content == contents[key] for key, content in seen)
    assert sum(path.stat().st_size for path in folder.iterdir()) <= 500_000
