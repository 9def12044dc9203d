"""The facts in a store's root, which say what it holds and vouch for all its other files."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from jvar.results.durable import patiently
from jvar.results.fingerprint import fingerprint

Facts = dict[str, Any]


def read_facts(folder: Path) -> Facts | None:
    """jvar's attributes of the root, as they are on disk now."""
    try:
        facts = json.loads(patiently((folder / "zarr.json").read_bytes))["attributes"]["jvar"]
        return facts if isinstance(facts["format_version"], int) else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def sealed(facts: Facts) -> Facts:
    """The facts as they will be read back, with a fingerprint of them all."""
    plain = json.loads(json.dumps({name: value for name, value in facts.items() if name != "seal"}))
    return plain | {"seal": fingerprint(plain)}


def is_intact(facts: Facts) -> bool:
    """Whether the facts are as they were written. Format 1 has no means to tell."""
    if facts["format_version"] == 1 and "seal" not in facts:
        return True
    return facts.get("seal") == sealed(facts)["seal"]


def stamp(path: Path) -> str:
    """A fingerprint of which store is at `path`, if any, and of how far it has come."""
    # NFS remembers what it found in a folder, even that a name was absent. Opening the folder makes it ask again.
    for folder in (path.resolve().parent, path):
        with suppress(OSError):
            os.scandir(folder).close()
    return fingerprint(read_facts(path))
