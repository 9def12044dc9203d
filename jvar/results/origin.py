"""Where a fit's data came from. A store keeps this as a remark, which no result depends on."""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jvar.results.durable import replacing


class Origin(NamedTuple):
    """The name of the data's file, and the warnings that reading it gave."""

    source: str | None = None
    warnings: tuple[str, ...] = ()


def read_origin(store: Path) -> Origin:
    """What a store records, if anything."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        found = json.loads(_file(store).read_bytes())["attributes"]["origin"]
        return Origin(str(found["source"]), tuple(map(str, found["warnings"])))
    return Origin()


def record_origin(store: Path, origin: Origin) -> None:
    """Keep the origin in a store, unless it is unknown or the store cannot be written."""
    if origin.source is None or origin == read_origin(store):
        return
    with suppress(OSError, ValueError):
        group = json.loads(_file(store).read_bytes()) | {"attributes": {"origin": origin._asdict()}}
        with replacing(_file(store)) as file:
            file.write(json.dumps(group).encode())


def _file(store: Path) -> Path:
    return store / "data" / "zarr.json"
