"""Every call and command line that the first release accepted is still accepted, and means the same."""

import json
from functools import reduce
from importlib import import_module

import pytest

from tests.releases import cases, interface

FROZEN = json.loads((cases.RELEASE / "interface.json").read_text(encoding="utf-8"))
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"


def having(part):
    return [name for name, entry in FROZEN.items() if part in entry]


def find(name):
    """What a full name stands for now. It must still be exported."""
    module = max((one for one in interface.MODULES if name.startswith(f"{one}.")), key=len)
    path = name.removeprefix(f"{module}.").split(".")
    assert path[0] in import_module(module).__all__
    return reduce(getattr, path, import_module(module))


def keeps_default(old, new):
    """A default may become None, and a part of a model may gain settings."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(name in new and keeps_default(value, new[name]) for name, value in old.items())
    return new is None or (new == old and isinstance(new, bool) == isinstance(old, bool))


def breaks(old, new):
    """The arguments for which a call that suited the old signature could fail, or change its meaning."""
    now = {one["name"]: one | {"place": place} for place, one in enumerate(new)}

    def kept(place, one):
        found = now.get(one["name"])
        return (
            found is not None
            and found["kind"] in (one["kind"], "POSITIONAL_OR_KEYWORD")
            and (one["kind"] not in POSITIONAL or found["place"] == place)
            and (
                "default" not in one
                or ("default" in found and keeps_default(one["default"], found["default"]))
            )
        )

    known = {one["name"] for one in old}
    required = [one["name"] for one in new if "default" not in one and not one["kind"].startswith("VAR_")]
    changed = [one["name"] for place, one in enumerate(old) if not kept(place, one)]
    return changed + [name for name in required if name not in known]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=None, c=2, d=3, **more: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=3, *, c=2: 0, ["b"]),
        (lambda a, b, *, c=2: 0, ["b"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, /, *, b=1, c=2: 0, ["a", "b"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_the_comparison_of_signatures_finds_what_breaks_a_call(now, broken):
    assert breaks(interface.parameters(lambda a, b=1, *, c=2: 0), interface.parameters(now)) == broken


@pytest.mark.parametrize("name", having("parameters"))
def test_a_public_name_takes_its_arguments(name):
    assert not breaks(FROZEN[name]["parameters"], interface.parameters(find(name)))


@pytest.mark.parametrize("name", having("attributes"))
def test_a_public_class_has_its_attributes(name):
    assert not set(FROZEN[name]["attributes"]) - set(interface.attributes(find(name)))


@pytest.mark.parametrize("name", having("state"))
def test_the_state_of_gibbs_has_its_fields_in_their_order_and_shapes(name):
    assert interface.state_fields(cases.FITS[name.removeprefix("state of ")]) == FROZEN[name]["state"]


@pytest.mark.parametrize("command", interface.COMMANDS)
def test_a_command_takes_its_flags(command):
    lines = {line: FROZEN[line] for line in having("values") if line.split()[1] == command}
    arguments = interface.arguments(command)
    assert lines
    for line, entry in lines.items():
        _, *words = line.split()
        assert keeps_default(entry["default"], interface.plain(arguments[words[-1]].field_info.default)), line
        for values in entry["values"]:
            assert interface.parse([*words, *values]).__name__ == command, line
