"""Child processes that never outlive an interrupt, and temporary folders that are never left behind."""

import atexit
import os
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from weakref import WeakSet

from brian2.utils.logger import clean_up_logging

PATIENCE = 0.25  # seconds in one wait, which keeps Ctrl-C prompt in whichever thread the signal lands
_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_lock = threading.RLock()
_started: WeakSet[subprocess.Popen[bytes]] = WeakSet()
_children: dict[subprocess.Popen[bytes], str] = {}
_abandoned: set[str] = set()
# A signal skips atexit, and so Brian2's own tidying.
_last_rites: list[Callable[[], None]] = [clean_up_logging]


class _Terminated(BaseException):
    pass


@contextmanager
def tidy_on_termination() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the stack as Ctrl-C does, and only then end the process."""
    in_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in _TERMINATIONS if in_main and signal.getsignal(number) is signal.SIG_DFL]
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second signal must not cut the tidying short
            raise _Terminated

    try:
        for number in ours:
            signal.signal(number, unwind)
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
        if received:
            for tidy in _last_rites:
                tidy()
            signal.raise_signal(received[0])


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and the like while something is made but not yet listed for tidying."""
    handlers: dict[int, Any] = {}
    held: list[int] = []
    try:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, *_TERMINATIONS):
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, lambda number, _: held.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in held:
            signal.raise_signal(number)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that no signal can leave behind."""
    folder = None
    try:
        with uninterrupted():
            folder = TemporaryDirectory(prefix="brian_events-")
        yield Path(folder.name)
    finally:
        with uninterrupted():
            if folder is not None:
                folder.cleanup()


def at_any_exit(tidy: Callable[[], None]) -> None:
    atexit.register(tidy)
    _last_rites.append(tidy)


def _kill(child: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if child.returncode is None:
            os.killpg(child.pid, signal.SIGKILL) if hasattr(os, "killpg") else child.kill()


def start(command: Sequence[str | Path], **options: Any) -> subprocess.Popen[bytes]:
    """With pipes to all three streams. The caller must `end` it."""
    pipes: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with _lock:  # A fork waits for this, so that it inherits no pipe that is not listed.
        # A session of its own lets one signal reach a compiler's own children too.
        child = subprocess.Popen(command, start_new_session=True, **pipes | options)
        _started.add(child)
    return child


def _disown_children() -> None:
    """In a fork. Its copy of a pipe would keep the parent's child waiting for the end of its input."""
    with Path(os.devnull).open("wb") as nothing:
        for child in _started:
            if child.stdin is not None and not child.stdin.closed:
                os.dup2(nothing.fileno(), child.stdin.fileno(), inheritable=False)
    _started.clear()
    _children.clear()


def _after_fork() -> None:
    global _lock
    _lock = threading.RLock()
    _disown_children()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _lock.acquire(), after_in_parent=lambda: _lock.release(), after_in_child=_after_fork
    )


def end(child: subprocess.Popen[bytes]) -> None:
    _kill(child)
    with suppress(BrokenPipeError):
        child.__exit__(None, None, None)


def abandon(run: str) -> None:
    """Kill this process's children that belong to `run`, and refuse to start more."""
    with _lock:
        _abandoned.add(run)
        for child in [child for child, owner in _children.items() if owner == run]:
            _kill(child)


def check_not_abandoned(run: str) -> None:
    if run in _abandoned:
        raise CancelledError


@contextmanager
def belonging_to(run: str, child: subprocess.Popen[bytes]) -> Iterator[None]:
    """Let `abandon` reach a child for a while."""
    try:
        with _lock:
            _children[child] = run
            check_not_abandoned(run)
        yield
    finally:
        with _lock:
            _children.pop(child, None)
    check_not_abandoned(run)


def start_in(folder: Path | None, command: Sequence[str | Path]) -> subprocess.Popen[bytes]:
    """Given a `folder`, it works there and keeps its temporary files there."""
    environment = None if folder is None else os.environ | {"TMPDIR": str(folder), "MPLBACKEND": "agg"}
    return start(command, cwd=folder, env=environment)


def call(
    command: Sequence[str | Path],
    stdin: bytes = b"",
    folder: Path | None = None,
    run: str = "",
) -> subprocess.CompletedProcess[bytes]:
    """Run a command to its end."""
    child = None
    try:
        with uninterrupted():
            child = start_in(folder, command)
        with belonging_to(run, child):
            stdout, stderr = child.communicate(stdin)
    finally:
        if child is not None:
            end(child)
    return subprocess.CompletedProcess(command, child.returncode, stdout, stderr)


def complaint(finished: subprocess.CompletedProcess[bytes]) -> str:
    lines = finished.stderr.decode(errors="replace").strip().splitlines()
    errors = [line for line in lines if "error" in line.lower()] or lines
    return "\n".join(line[:400] for line in errors[:6]) or f"exit status {finished.returncode}"
