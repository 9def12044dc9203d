"""The folder in which a backtest keeps its finished windows."""

import dataclasses
import io
import json
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from jvar.evaluation.execution import AnyWindow
from jvar.evaluation.plan import Plan
from jvar.evaluation.real_time import RealTimePlan
from jvar.evaluation.window import Outcome
from jvar.fitting.starting import Start
from jvar.model import VAR
from jvar.results.checkpoint import Checkpoint
from jvar.results.durable import force_folder, patiently, replacing
from jvar.results.folders import writing
from jvar.settings import setting

FORMAT_VERSION = 2

_MANIFEST, _UNFINISHED = "backtest.json", "unfinished.tmp"


class WindowStore:
    """A manifest, and for each model a folder with a file for each window.

    A folder is named by the fingerprint of the model and its data, so a changed model never finds stale scores.
    A block that is under way also has a file with its chains' states. Every file appears atomically.
    """

    def __init__(self, path: Path, plan: Plan | RealTimePlan) -> None:
        self._path, self._plan = path, plan
        self._folders = {name: path / plan.fingerprint(name) for name in plan.models}
        manifest = plan.manifest() | {"format_version": FORMAT_VERSION}
        others = {entry.name for entry in path.iterdir()} - {_UNFINISHED} if path.is_dir() else set()
        if (stored := _read_manifest(path)) is not None:
            _require_same(path, stored, manifest)
        elif others > {_MANIFEST}:
            raise ValueError(
                f"{path / _MANIFEST} is damaged, so the settings of the windows beside it are unknown. The folder "
                "is unchanged; restore that file from a copy, or choose another path."
            )
        elif path.is_file() or others - {_MANIFEST} or (others and (path / _MANIFEST).stat().st_size):
            raise ValueError(
                f"{path} exists and is not a backtest's store. It is unchanged; choose another path."
            )
        else:
            self._write(path / _MANIFEST, lambda file: file.write(json.dumps(manifest, indent=1).encode()))

    def finished(self, block: Sequence[AnyWindow]) -> list[Outcome]:
        """The outcomes of the block's first windows, as far as the rest can follow on from them exactly."""
        found = []
        for window in block:
            if (saved := _read(self._file(window, "scores"))) is None:
                break
            found.append(saved)
        outcomes = [
            Outcome({name: one for name, one in saved.items() if name[0] != "_"}, str(saved["_failure"]))
            for saved in found
        ]
        if 0 < len(found) < len(block) and found[-1]["_carried"]:
            carry = self._start(block[len(found) - 1])
            return [] if carry is None else [*outcomes[:-1], dataclasses.replace(outcomes[-1], carry=carry)]
        return outcomes

    def save(self, window: AnyWindow, outcome: Outcome) -> None:
        """Keep a window, unless it failed by accident or follows one that did."""
        place, size = window.origin - self._plan.origins[0], self._plan.settings.block
        before = dataclasses.replace(window, origin=window.origin - 1)
        if not outcome.final or (place % size and not self._file(before, "scores").exists()):
            self._file(window, "scores").unlink(missing_ok=True)
            return
        if outcome.carry is not None and (place + 1) % size and window.origin != self._plan.origins[-1]:
            self._save_arrays(self._file(window, "state"), outcome.carry.checkpoint.arrays)
        notes = {"_failure": outcome.failure, "_carried": outcome.carry is not None}
        self._save_arrays(self._file(window, "scores"), outcome.scores | notes)
        self._file(before, "state").unlink(missing_ok=True)

    def _start(self, window: AnyWindow) -> Start | None:
        """Where a finished window left its chains."""
        if (arrays := _read(self._file(window, "state"))) is None or not isinstance(window.model, VAR):
            return None
        arrays = _from_format_1(arrays) if "state.fault" in arrays else arrays
        return Start(Checkpoint(0, arrays), window.panel(window.model))

    def _file(self, window: AnyWindow, kind: str) -> Path:
        return self._folders[window.name] / f"{window.origin}.{kind}.npz"

    def _save_arrays(self, path: Path, arrays: Mapping[str, Any]) -> None:
        self._write(path, lambda file: np.savez(file, **arrays, _place=_place(path)))

    def _write(self, path: Path, write: Callable[[IO[bytes]], object]) -> None:
        with writing(self._path):
            path.parent.mkdir(exist_ok=True)
            with replacing(path, self._path / _UNFINISHED) as file:
                write(file)
            for folder in (path.parent, path.parent.parent):
                force_folder(folder)


def _read_manifest(path: Path) -> dict[str, Any] | None:
    try:
        stored = json.loads((path / _MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return stored if isinstance(stored, dict) else None


def _read(path: Path) -> dict[str, np.ndarray] | None:
    """A file's arrays. One that is damaged, or is another window's, counts as absent, and its window is run again."""
    try:
        content = patiently(path.read_bytes)
    except FileNotFoundError:
        return None
    try:
        arrays = _unpacked(content)
    except MemoryError:
        raise
    except Exception:
        # Which of a dozen errors a wrong bit raises depends on where it is.
        return None
    # Format 1 did not record the place.
    return arrays if arrays.pop("_place", _place(path)) == _place(path) else None


def _unpacked(content: bytes) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # Neither NumPy nor `zipfile` would miss the end of an array, or the last entries of the directory.
        entries = int.from_bytes(content[-12:-10], "little")
        if archive.testzip() is not None or len(archive.namelist()) != entries:
            raise zipfile.BadZipFile
    with np.load(io.BytesIO(content)) as arrays:
        return dict(arrays)


def _place(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"


def _from_format_1(saved: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Format 1 gave the state's names a prefix, and kept the missing cells apart, in the data's units."""
    arrays = {name.removeprefix("state."): one for name, one in saved.items() if name.startswith("state.")}
    column = saved["cells"] % len(saved["scale"])
    imputed = (saved["filled"] - saved["centre"][column]) / saved["scale"][column]
    return arrays | ({"imputed": imputed} if len(column) else {})


def _require_same(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    if stored.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"{path} was not written by this version of jvar; upgrade, or choose another path.")
    stored = {"units": "model"} | stored
    other_units = stored["units"] != wanted["units"]
    differing = [
        f"other {name}" if name in ("data", "exog", "origins") else setting(name, stored.get(name))
        for name, value in wanted.items()
        if stored.get(name) != value and name not in ("format_version", *(["data"] if other_units else []))
    ]
    if differing:
        raise ValueError(
            f"{path} holds a backtest with {', '.join(differing)}. It is unchanged; pass the same to "
            "resume it, or choose another path."
        )
