"""One progress bar for a whole run, for a person who watches and never for a log.

A bar must not promise an end that it does not know. So it shows a share only of what is bounded: the first
round's work, if each trial that is not over ran for as long as it may. Later rounds depend on what the
earlier ones find, and are counted instead, beside the best that the protocol has reported so far.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from typing import Any

from tqdm import tqdm

_DELAY = 1.5  # seconds before a bar appears
_REDRAW = 0.5  # seconds
_ALMOST = 0.99  # More would be rounded to 100 % while the slowest trials still run.
_PREPARING = "Preparing [{elapsed}]"
_SHARE = "Simulating, first pass: {percentage:3.0f}%|{bar}| {desc} [{elapsed}]"
_COUNT = "Simulating: {desc} [{elapsed}]"


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """What a run has done so far. The run only counts, and a thread draws, so that the clock never stalls."""

    def __init__(self) -> None:
        self.rounds = 0  # that have begun
        self.begun = 0  # runs; a trial has two or more
        self.ended = 0
        self.simulated_ms = 0.0  # summed over the runs
        self.share = 0.0  # of the first round
        self.best = ""
        self.closest = float("inf")
        self.is_compiling = False

    def reach(self, share: float) -> None:
        self.share = max(self.share, share)

    def text(self) -> tuple[str, str]:
        """The bar's format and its description."""
        if self.is_compiling:
            return "Compiling this model's structure, once [{elapsed}]", ""
        if not self.begun:
            return _PREPARING, ""
        counts = f"{self.ended:,} of {self.begun:,} runs so far, {self.simulated_ms / 1e3:,.1f} s simulated"
        if self.rounds == 1 and self.share < 1:
            return _SHARE, counts
        return _COUNT, ", ".join(filter(None, [f"round {self.rounds}", counts, self.best]))


_present: ContextVar[Progress | None] = ContextVar("progress", default=None)


def progress() -> Progress:
    """That of the run under way; outside a run, one that nobody sees."""
    return _present.get() or Progress()


def report_best(text: str) -> None:
    """Show how far a search or a branch has come, in a few words."""
    progress().best = text


def report_closest(miss: float) -> None:
    """Show by how much of a cycle the best of all fits so far misses its targets."""
    state = progress()
    state.closest = min(state.closest, miss)
    state.best = f"closest miss {state.closest:.2g} of a cycle"


@contextmanager
def compiling() -> Iterator[None]:
    state = progress()
    state.is_compiling = True
    try:
        yield
    finally:
        state.is_compiling = False


def _draw(state: Progress, stream: Any, is_over: Event) -> None:
    if is_over.wait(_DELAY):
        return
    layout, text = state.text()
    with tqdm(
        total=1, initial=min(state.share, _ALMOST), desc=text, bar_format=layout, file=stream, leave=False
    ) as bar:
        bar.start_t -= _DELAY
        bar.refresh()
        while not is_over.wait(_REDRAW):
            bar.bar_format, bar.desc = state.text()
            bar.n = min(state.share, _ALMOST)
            bar.refresh()


@contextmanager
def showing_progress(wanted: bool) -> Iterator[Progress]:
    """For one run. A run within another leaves the screen to the outer one."""
    state = Progress()
    is_over = Event()
    drawer = None
    if wanted and _is_watched() and _present.get() is None:
        drawer = Thread(target=_draw, args=(state, sys.stderr, is_over), daemon=True)
        drawer.start()
    token = _present.set(state)
    try:
        yield state
    finally:
        _present.reset(token)
        is_over.set()
        if drawer is not None:
            drawer.join()
