"""Record the first release: its interface, and small stores with the values that it reads from them.

The files in 33d346e/ stand for what users have on their disks, so only that release may write them. To add
a case to `cases.FITS`, run this from the repository's root, with the release ahead of it on the path:

    mkdir ../jvar-33d346e && git archive 33d346e | tar -x -C ../jvar-33d346e
    PYTHONPATH=../jvar-33d346e:. python tests/releases/write_release.py

The tests must then pass on the release too:

    PYTHONPATH=../jvar-33d346e:. python -P -m pytest -o pythonpath= -m "" tests/releases

Files that exist are left alone. This script does not write `format-1.zip`, which is older, nor `data.csv`: that is
`jvar.simulate(4, 48, seed=1).data` of the release, with the first series cumulated, rounded to three decimals.
"""

import inspect
import json
import tempfile
import warnings
import zipfile
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import numpy as np
from cyclopts import CycloptsError

import jvar
from jvar.evaluation.store import WindowStore
from jvar.fitting.sinks import StoreSink
from tests.releases import cases, interface


@contextmanager
def interrupted(kind, method, calls):
    """Press Ctrl-C as soon as a method has returned this many times."""
    original, done = getattr(kind, method), []

    def counted(*arguments):
        done.append(original(*arguments))
        if len(done) == calls:
            raise KeyboardInterrupt

    with mock.patch.object(kind, method, counted), suppress(KeyboardInterrupt):
        yield
    assert len(done) == calls


def write_fit(name, path):
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "store"
        if name == "burn-in":
            with interrupted(StoreSink, "append", 1):
                jvar.fit(**cases.FITS[name], store=store)
        elif name == "order-invariant":
            jvar.save(jvar.fit(**cases.FITS[name]), store)
        else:
            jvar.fit(**cases.FITS[name], store=store)
        fit = jvar.load(store, types=[cases.StudentPrior])
        values = cases.contents(fit) | (cases.analyses(fit) if fit.posterior.sizes["draw"] else {})
        pack(path, files_of(store), values)


def write_backtest(path):
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "store"
        with interrupted(WindowStore, "save", sum(cases.FINISHED.values())):
            jvar.backtest(**cases.BACKTEST, store=store)
        files = files_of(store)
        assert sum(name.endswith(".state.npz") for name in files) == 1
        pack(path, files, cases.flatten("result", jvar.backtest(**cases.BACKTEST, store=store)))


def files_of(store):
    return {
        file.relative_to(store.parent).as_posix(): file.read_bytes()
        for file in sorted(store.rglob("*"))
        if file.is_file()
    }


def pack(path, files, values):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
        with archive.open("values.npz", "w") as file:
            np.savez(file, **values)


def write_interface(path):
    entries = {}
    for name, value in interface.public_names().items():
        entries |= describe(name, value)
    for command in interface.COMMANDS:
        entries |= describe_command(command)
    for name, call in cases.FITS.items():
        entries[f"state of {name}"] = {"state": interface.state_fields(call)}
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def describe(name, value):
    """A name's entry, and those of its methods. Of a model's parts only the settings were public."""
    if value is jvar.SamplingError:
        return {name: {"attributes": ["fit"]}}
    if value is jvar.Fit:  # Its constructor takes private values.
        return {name: {"attributes": interface.attributes(value)}}
    entry = {"parameters": interface.parameters(value)}
    if not inspect.isclass(value):
        return {name: entry}
    attributes = interface.attributes(value)
    if name.count(".") == 1:
        settings = [one["name"] for one in entry["parameters"] if one["name"] in attributes]
        return {name: entry | {"attributes": settings}}
    methods = {
        f"{name}.{method}": {"parameters": interface.parameters(function)}
        for method in attributes
        if inspect.isfunction(function := getattr(value, method, None))
    }
    return {name: entry | {"attributes": attributes}} | methods


def describe_command(command):
    """For each flag, its default and the words that the release accepts after it."""
    arguments = interface.arguments(command)
    start = [command, *(name for name in arguments if not name.startswith("-"))]
    entries = {}
    for flag, argument in arguments.items():
        if not flag.startswith("-"):
            continue
        choices = [[choice] for choice in argument.get_choices() or ()]
        accepted = []
        for words in choices or [[], ["1"], ["1", "1"]]:
            with suppress(CycloptsError):
                interface.parse([*start, flag, *words])
                accepted.append(words)
        # Cyclopts also lists the negative forms that jvar turns off.
        assert accepted or flag.startswith("--empty-"), flag
        if accepted:
            default = interface.plain(argument.field_info.default)
            entries[" ".join(["jvar", *start, flag])] = {"values": accepted, "default": default}
    return entries


def main():
    if Path(jvar.__file__).resolve().is_relative_to(Path(__file__).resolve().parents[2]):
        raise SystemExit("This is the repository's own jvar; put a checkout of 33d346e first on PYTHONPATH.")
    # Runs this short are rightly warned of.
    warnings.simplefilter("ignore", UserWarning)
    if not (path := cases.RELEASE / "interface.json").exists():
        write_interface(path)
    for name in cases.FITS:
        if not (path := cases.RELEASE / f"{name}.zip").exists():
            write_fit(name, path)
    if not (path := cases.RELEASE / "backtest.zip").exists():
        write_backtest(path)


if __name__ == "__main__":
    main()
