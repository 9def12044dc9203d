"""The table and the chart that a command writes."""

from pathlib import Path

from jvar.cli.options import require_writable
from jvar.forecasting.spreadsheets import table_format


def check_outputs(table: Path | None, chart: Path | None, inputs: list[Path | None]) -> None:
    """Refuse, before any work, a file that cannot be written or that the command also reads."""
    if table is not None:
        table_format(table)
    if chart is not None and chart.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"A chart cannot be written to {chart}; end the name with .png, .pdf or .svg.")
    for path in filter(None, (table, chart)):
        require_writable(path)
        if path.resolve() in [source.resolve() for source in filter(None, inputs)]:
            raise ValueError(f"{path} is an input of this command; write to another file.")
