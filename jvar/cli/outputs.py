"""The files that a command writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jvar.data.writing import table_format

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


def save_chart(figure: "Figure", path: Path) -> None:
    """Write a figure, and close it."""
    from matplotlib.pyplot import close

    figure.savefig(path, dpi=150)
    close(figure)
