"""Stores on the disks of Windows and of clusters, whose refusals are imitated."""

import collections
import errno
import os
import re
from pathlib import Path

import pytest

import jvar
from jvar.results import durable
from jvar.results.folders import exclusive
from jvar.results.store_root import stamp
from tests.fitting.cases import assert_same_draws
from tests.results.test_store_checks import FIT, extend, made_up


@pytest.fixture
def path(tmp_path):
    return tmp_path.resolve() / "run"


def failing_with(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(durable, "_WINDOWS", True)
    monkeypatch.setattr(durable, "_PAUSES", (0, 0, 0))


@pytest.mark.quick
def test_files_that_are_open_elsewhere_for_a_moment_are_waited_for(path, monkeypatch, windows):
    attempts = collections.Counter()

    def busy_at_first(action):
        def attempt(*arguments):
            attempts[action, *arguments] += 1
            if attempts[action, *arguments] == 1 and Path(arguments[0]).is_relative_to(path.parent):
                raise PermissionError(errno.EACCES, "Access is denied")
            return action(*arguments)

        return attempt

    for owner, name in ((os, "replace"), (os, "rename"), (Path, "read_bytes")):
        monkeypatch.setattr(owner, name, busy_at_first(getattr(owner, name)))
    extend(path, 3)
    extend(path, 8)
    assert_same_draws(jvar.load(path), FIT)
    jvar.save(made_up(seed=1), path, overwrite=True)
    assert_same_draws(jvar.load(path), made_up(seed=1))


@pytest.mark.parametrize("action", ["replace", "rename"])
def test_a_file_that_stays_open_is_an_error_that_loses_nothing(path, monkeypatch, windows, action):
    jvar.save(FIT, path)
    monkeypatch.setattr(os, action, failing_with(errno.EACCES))
    with pytest.raises(OSError, match="close any program"):
        jvar.save(made_up(seed=1), path, overwrite=True)
    assert_same_draws(jvar.load(path), FIT)


def test_a_disk_that_cannot_force_writes_is_used_and_one_that_fails_to_is_reported(path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing_with(errno.EINVAL))
    jvar.save(FIT, path)
    monkeypatch.setattr(os, "fsync", failing_with(errno.EIO))
    with pytest.raises(OSError, match="Could not write"):
        jvar.save(made_up(seed=1), path, overwrite=True)
    assert_same_draws(jvar.load(path), FIT)


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:.*flock")
def test_without_flock_the_lock_of_a_killed_job_is_named_and_deleting_it_is_the_cure(path, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", failing_with(errno.ENOSYS))
    with exclusive(path), pytest.raises(ValueError, match="in use"):
        jvar.save(FIT, path)
    lock = path.with_name("run.lock")
    lock.write_text("4321\nanother-machine\n")
    with pytest.raises(ValueError, match=f"killed on another machine, delete {re.escape(str(lock))}"):
        jvar.save(FIT, path)
    lock.unlink()
    jvar.save(FIT, path)
    assert_same_draws(jvar.load(path), FIT)


@pytest.mark.quick
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_that_refuses_locks_is_not_called_full(path, monkeypatch, number):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", failing_with(number))
    with pytest.raises(OSError, match="does not lock files") as caught:
        jvar.save(FIT, path)
    assert "space" not in caught.value.strerror.replace(str(path), "")


def test_a_look_at_a_store_first_opens_its_folders_so_that_nfs_forgets_their_absence(path, monkeypatch):
    jvar.save(FIT, path)
    expected, opened, scandir, read = stamp(path), set(), os.scandir, Path.read_bytes
    monkeypatch.setattr(os, "scandir", lambda folder: opened.add(folder) or scandir(folder))
    absent = failing_with(errno.ENOENT)
    monkeypatch.setattr(
        Path, "read_bytes", lambda file: read(file) if {path, path.parent} <= opened else absent()
    )
    assert stamp(path) == expected != stamp(path / "absent")
