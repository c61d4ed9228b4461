"""Tell a pool's workers that their run was given up, which an executor cannot do for a task under way.

A run keeps an empty file for as long as it wants answers. Workers that can see the file watch it.
"""

import multiprocessing
import os
import platform
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event, Thread

from .processes import PATIENCE, abandon, check_not_abandoned


@dataclass(frozen=True)
class Lifeline:
    path: str
    host: str = field(default_factory=platform.node)
    owner: int = field(default_factory=os.getpid)

    def cut(self) -> None:
        with suppress(OSError):
            Path(self.path).unlink()

    def is_in_sight(self) -> bool:
        try:
            return Path(self.path).exists()
        except OSError:  # A worker of another user may not look into the folder.
            return False

    def is_my_parents(self) -> bool:
        parent = multiprocessing.parent_process()
        return parent is not None and (platform.node(), parent.pid) == (self.host, self.owner)


def new_lifeline() -> Lifeline | None:
    """None without a temporary folder. The workers then finish their blocks after an interrupt."""
    try:
        handle, path = tempfile.mkstemp(prefix="brian_events-run-")
    except OSError:
        return None
    os.close(handle)
    return Lifeline(path)


def _watch(lifeline: Lifeline, run: str, is_over: Event) -> None:
    while not is_over.wait(PATIENCE):
        if not lifeline.is_in_sight():
            abandon(run)
            return


@contextmanager
def holding(lifeline: Lifeline | None, run: str) -> Iterator[None]:
    """In a worker: end the programs that belong to `run` once the lifeline is cut."""
    is_over = Event()
    if lifeline is not None and lifeline.is_in_sight():
        Thread(target=_watch, args=(lifeline, run, is_over), daemon=True).start()
    elif lifeline is not None and lifeline.is_my_parents():
        # It was cut while this block waited in a queue. On another host, a missing file would tell nothing.
        abandon(run)
    try:
        check_not_abandoned(run)
        yield
    finally:
        is_over.set()
