"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(show: bool | None, burn: int, total: int, done: int) -> Iterator[Callable[[int], None]]:
    """A function to call with the number of sweeps done. By default the bar shows in terminals and notebooks."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if show is None else show):
        yield lambda done: None
        return
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TextColumn("sweeps")
    with Progress(*columns, TimeRemainingColumn(elapsed_when_finished=True), console=console) as progress:
        task = progress.add_task("Compiling", total=total, completed=done)
        yield lambda done: progress.update(
            task, completed=done, description="Burn-in" if done < burn else "Sampling"
        )
