"""The files that a command writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jvar.data.writing import table_format, write_table
from jvar.forecasting.tables import MCSE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_outputs(table: Path | None, chart: Path | None, inputs: Sequence[Path | None] = ()) -> None:
    """Refuse, before any work, a table or a chart that cannot be written."""
    if table is not None:
        table_format(table)
    if chart is not None and chart.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"A chart cannot be written to {chart}; end the name with .png, .pdf or .svg.")
    for path in filter(None, (table, chart)):
        require_writable(path, inputs)


def require_writable(path: Path, inputs: Sequence[Path | None]) -> None:
    """Refuse a file that cannot be made, or that the command also reads."""
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"Cannot write {path}; name a file in a folder that exists.")
    if path.resolve() in [source.resolve() for source in filter(None, inputs)]:
        raise ValueError(f"{path} is an input of this command; write to another file.")


def save_table(table: pd.DataFrame, path: Path, mcse: bool) -> None:
    """Write a table that was made with `mcse=True`, with or without its Monte Carlo errors."""
    write_table(table if mcse else table.loc[:, ~table.columns.str.endswith(MCSE)], path)


def save_chart(figure: "Figure", path: Path) -> None:
    """Write a figure, and close it."""
    from matplotlib.pyplot import close

    figure.savefig(path, dpi=150)
    close(figure)


def print_written(*paths: Path | None) -> None:
    """Name the files that were asked for."""
    for path in filter(None, paths):
        print(f"Wrote {path}.")
