"""Where a run's chains stand."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jvar.results.fingerprint import text_fingerprint

# Format 1 kept each chain's state as one row, and in place of the names and shapes only their fingerprint.
_UNNAMED = "format 1, "


class Checkpoint(NamedTuple):
    """The arrays of the chains' states after so many sweeps, by name, with the chain as their first axis."""

    sweeps: int
    arrays: dict[str, np.ndarray]

    @property
    def chains(self) -> int:
        """The number of chains."""
        return len(next(iter(self.arrays.values())))

    def on_host(self) -> "Checkpoint":
        """The same in NumPy. While a run goes on, its arrays may be on a GPU."""
        return Checkpoint(self.sweeps, {name: np.asarray(one) for name, one in self.arrays.items()})

    def to_rows(self) -> tuple[np.ndarray, dict[str, Any]]:
        """A row for each chain, and how to read it. Double precision holds the integers and booleans exactly."""
        rows = np.hstack([one.reshape(len(one), one[0].size).astype(float) for one in self.arrays.values()])
        described = [[name, list(one.shape[1:]), one.dtype.name] for name, one in self.arrays.items()]
        return rows, {"sweeps": self.sweeps, "arrays": described}

    @classmethod
    def from_rows(cls, rows: np.ndarray, facts: Mapping[str, Any]) -> "Checkpoint":
        """The inverse of `to_rows`. One of format 1 lacks its names until `named` supplies them."""
        if "arrays" not in facts:
            return cls(facts["sweeps"], {_UNNAMED + facts["layout"]: rows})
        parts = np.split(
            rows, np.cumsum([np.prod(shape, dtype=int) for _, shape, _ in facts["arrays"]])[:-1], axis=1
        )
        arrays = {
            name: part.reshape(len(rows), *shape).astype(dtype)
            for part, (name, shape, dtype) in zip(parts, facts["arrays"], strict=True)
        }
        return cls(facts["sweeps"], arrays)

    @property
    def lacks_names(self) -> bool:
        """Whether it is of format 1."""
        return next(iter(self.arrays)).startswith(_UNNAMED)

    def named(self, like: Mapping[str, Any]) -> "Checkpoint":
        """The checkpoint with the names of `like`, if it is of format 1 and was made from such arrays."""
        layout = text_fingerprint(";".join(f"{name}{one.shape}" for name, one in like.items()))[:16]
        if (rows := self.arrays.get(_UNNAMED + layout)) is None:
            return self
        described = [[name, one.shape, one.dtype] for name, one in like.items()]
        return Checkpoint.from_rows(rows, {"sweeps": self.sweeps, "arrays": described})
