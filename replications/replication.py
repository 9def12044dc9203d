"""What the replications share: their options, the folder of finished units, and the format of their tables."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

import jvar

Unit = dict[str, np.ndarray]


@dataclass(frozen=True)
class Results:
    """A folder with a file for each finished unit of work. A file appears whole or not at all."""

    folder: Path

    def read(self, name: str) -> Unit | None:
        """A unit's arrays, or None if it is not finished."""
        if not self.file(name).exists():
            return None
        with np.load(self.file(name)) as arrays:
            return dict(arrays)

    def finished(self, names: Iterable[str]) -> list[Unit]:
        """Those of the units that are finished."""
        return [unit for name in names if (unit := self.read(name)) is not None]

    def ensure(self, name: str, compute: Callable[..., Mapping[str, Any]], *arguments: Any) -> None:
        """Compute and keep a unit, unless it is finished."""
        if self.file(name).exists():
            return
        started = time.perf_counter()
        arrays = compute(*arguments)
        self.folder.mkdir(parents=True, exist_ok=True)
        partial = self.folder / f"{os.getpid()}.tmp"
        with partial.open("wb") as file:
            np.savez(file, **arrays)
        partial.replace(self.file(name))
        print(f"{name}: {time.perf_counter() - started:.1f} s", file=sys.stderr, flush=True)

    def file(self, name: str, suffix: str = "npz") -> Path:
        """Where a unit's arrays are kept, or something else that belongs to it."""
        return self.folder / f"{name}.{suffix}"


def make_parser(description: str | None, parts: Iterable[str]) -> argparse.ArgumentParser:
    """The options that every replication has."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.set_defaults(known=list(parts))
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    default = platformdirs.user_cache_path("jvar") / "replications"
    parser.add_argument(
        "--results", type=Path, default=default, help=f"for finished work; by default {default}"
    )
    parser.add_argument("--small", action="store_true", help="a tiny size, which replicates nothing")
    parser.add_argument("--report", action="store_true", help="sample nothing, and print what is finished")
    return parser


def start(parser: argparse.ArgumentParser, name: str) -> tuple[argparse.Namespace, Results]:
    """The options given, and this replication's results. With --report, no parts are left to run."""
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in options.known]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(options.known)}")
    options.parts = [] if options.report else options.parts or options.known
    if options.small:
        # A small run is nearly all compilation.
        jax.config.update("jax_disable_most_optimizations", True)
    return options, Results(options.results / (f"{name}-small" if options.small else name))


def whole(fit: jvar.Fit, draws: int) -> jvar.Fit:
    """The fit, if it has all its draws. `fit` answers Ctrl-C with a shorter one, which must not be kept as finished."""
    if fit.posterior.sizes["draw"] < draws:
        raise KeyboardInterrupt
    return fit


def standard_error(values: Any) -> Any:
    """The standard error of the mean of independent values along the first axis; NaN for fewer than two."""
    values = np.asarray(values)
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def with_error(value: Any, error: Any, form: str) -> str:
    """A figure, and its error if that is known."""
    return f"{value:{form}}" + ("" if np.isnan(error) else f" ± {error:{form.lstrip('+')}}")


def print_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table under its caption."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    print(caption, "", lines[0], "|---" * len(header) + "|", *lines[1:], "", sep="\n")
