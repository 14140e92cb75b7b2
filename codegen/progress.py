"""A progress bar for long loops, shown only on a terminal and only once they prove slow."""

import sys
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

PATIENCE = 2.0
_SHOWING = ContextVar("showing", default=False)


def track(items: Collection[Item], description: str) -> Iterator[Item]:
    """Yield the items, with a progress bar on standard error after `PATIENCE` seconds."""
    started, bar = time.monotonic(), None
    with ExitStack() as stack:
        for done, item in enumerate(items):
            slow = time.monotonic() - started > PATIENCE
            if bar is None and slow and not _SHOWING.get() and sys.stderr and sys.stderr.isatty():
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                task = bar.add_task(description, total=len(items))
                _SHOWING.set(True)
                stack.callback(_SHOWING.set, False)
            if bar is not None:
                bar.update(task, completed=done)
            yield item
