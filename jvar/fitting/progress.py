"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def remark(show: bool | None, text: str) -> None:
    """Print a line on standard error unless progress is turned off. Unlike a bar, it also reaches a job's log."""
    if show is not False:
        print(text, file=sys.stderr, flush=True)


@contextmanager
def counting_bar(
    show: bool | None, title: str, unit: str, total: int, done: int, **options: Any
) -> Iterator[Callable[[int, str], None]]:
    """A function to call with the count so far and a title. By default the bar shows in terminals and notebooks.

    `options` are those of Rich's `Progress`.
    """
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if show is None else show):
        yield lambda done, title: None
        return
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TextColumn(unit)
    with Progress(
        *columns, TimeRemainingColumn(elapsed_when_finished=True), console=console, **options
    ) as bar:
        task = bar.add_task(title, total=total, completed=done)
        yield lambda done, title: bar.update(task, completed=done, description=title)


@contextmanager
def progress_bar(show: bool | None, burn: int, total: int, done: int) -> Iterator[Callable[[int], None]]:
    """A function to call with the number of sweeps done."""
    with counting_bar(show, "Compiling", "sweeps", total, done) as report:
        yield lambda done: report(done, "Burn-in" if done < burn else "Sampling")
