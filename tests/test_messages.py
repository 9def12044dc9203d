"""Messages name settings through `jvar.settings.setting`, so that they read rightly on the command line."""

import ast
import re
from pathlib import Path

import pytest

import jvar
from jvar.cli import _COMMANDS, _app
from jvar.cli.flags import Flags

PACKAGE = Path(jvar.__file__).parent
LIBRARY = [path for path in sorted(PACKAGE.rglob("*.py")) if path.relative_to(PACKAGE).parts[0] != "cli"]
CHECKS = {"require_count", "require_number", "require_pair", "require_choice", "SettingError"}


@pytest.fixture(scope="module")
def flags():
    return Flags(frozenset().union(*(Flags.of(_app(), command).known for command in _COMMANDS)))


def piece(part):
    """A part of an f-string, with {} or {!r} for what is filled in."""
    if isinstance(part, ast.Constant):
        return part.value
    return "{!r}" if part.conversion == ord("r") else "{}"


def texts(node):
    """The line and text of each string that could be a message."""
    match node:
        case ast.Expr(ast.Constant()) | ast.Call(ast.Attribute(ast.Name("re"))):
            return
        case ast.Constant(str(text)):
            yield node.lineno, text
        case ast.JoinedStr(parts):
            yield node.lineno, "".join(map(piece, parts))
            for part in parts:
                yield from texts(part.value) if isinstance(part, ast.FormattedValue) else ()
        case _:
            for child in ast.iter_child_nodes(node):
                yield from texts(child)


def spelled_by_hand(source, flags):
    for line, text in texts(ast.parse(source)):
        # Within a call, such as FactorSV(factors=1), a keyword is Python's for every reader.
        count = 1
        while count:
            text, count = re.subn(r"(?<=\w)\([^()]*\)", "", text)
        for name in re.findall(r"(?<![\w-])(\w+|{}(?=={!r}))=(?!=)", text):
            if name == "{}" or flags(name, ...):
                yield line, f"{name}="
        yield from ((line, flag) for flag in re.findall(r"--[\w-]+", text) if flag in flags.known)


def called(node):
    return getattr(node.func, "id", None) if isinstance(node, ast.Call) else None


def spelled_at_import(node):
    """Calls of `setting` in a constant or a default, which would keep Python's words for good."""
    if called(node) == "setting":
        yield node.lineno
    later = isinstance(node, ast.FunctionDef | ast.Lambda)
    for child in [node.args] if later else ast.iter_child_nodes(node):
        yield from spelled_at_import(child)


def misnamed(tree):
    """Refusals whose `setting` would be a phrase. Words for the message go in `subject`."""
    for node in ast.walk(tree):
        if called(node) in CHECKS and node.args:
            name = node.args[0]
            if isinstance(name, ast.JoinedStr) or (
                isinstance(name, ast.Constant) and not name.value.isidentifier()
            ):
                yield node.lineno


def found_by(check, paths=LIBRARY):
    return [
        f"{path.relative_to(PACKAGE)}: {found}"
        for path in paths
        for found in check(path.read_text(encoding="utf-8"))
    ]


def test_no_message_spells_a_setting_of_the_command_line_by_hand(flags):
    paths = [path for path in LIBRARY if path.name != "settings.py"]
    assert found_by(lambda source: spelled_by_hand(source, flags), paths) == []


def test_no_setting_is_spelled_before_a_command_has_started():
    assert found_by(lambda source: spelled_at_import(ast.parse(source))) == []


def test_a_refusal_carries_the_bare_name_of_its_setting():
    assert found_by(lambda source: misnamed(ast.parse(source))) == []


@pytest.mark.parametrize(
    ("source", "faults"),
    [
        ('raise ValueError("lower draws= or raise " "thin=.")', 2),
        ('cure = f"pass skip=[{line}] (or balanced=False)"', 2),
        ('warn(f"holds {name}={value!r}")', 1),
        ('cure = "raise --thin"', 1),
        ("CURE = f\"raise {setting('thin')}\"", 1),
        ("def refuse(cure=setting('thin')): ...", 1),
        ('require_number("Each of bands", share)', 1),
        ("def refuse(): return f\"raise {setting('thin')} or tries=, or use FactorSV(factors=1)\"", 0),
    ],
)
def test_the_checks_find_planted_faults(flags, source, faults):
    tree = ast.parse(source)
    assert len([*spelled_by_hand(source, flags), *spelled_at_import(tree), *misnamed(tree)]) == faults
