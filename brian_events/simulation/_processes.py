"""Child processes that never outlive the run that started them."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path

from .._errors import SimulationError

# The worker is short-lived and draws nothing, so it does without plotting, testing and garbage collection.
_WORKER = f"""import gc, sys
gc.disable()
sys.modules.update(pylab=None, pytest=None)
from {__package__}._worker import main
main()
gc.freeze()
"""
_lock = threading.Lock()
_children: dict[subprocess.Popen[bytes], str] = {}
_abandoned: set[str] = set()


def _kill(child: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if child.returncode is None:
            os.killpg(child.pid, signal.SIGKILL) if hasattr(os, "killpg") else child.kill()


def abandon(run: str) -> None:
    """Kill this process's children that belong to `run`, and refuse to start more."""
    with _lock:
        _abandoned.add(run)
        for child in [child for child, owner in _children.items() if owner == run]:
            _kill(child)


def call(
    command: Sequence[str | Path], stdin: bytes = b"", folder: Path | None = None, run: str = ""
) -> subprocess.CompletedProcess[bytes]:
    """Run a command to its end. Given a `folder`, it works there and keeps its temporary files there."""
    environment = None
    if folder is not None:
        search_path = os.pathsep.join(
            [str(Path(__file__).parents[2]), *(str(Path(p).resolve()) for p in sys.path[1:])]
        )
        environment = os.environ | {"TMPDIR": str(folder), "PYTHONPATH": search_path, "MPLBACKEND": "agg"}
    pipe = subprocess.PIPE
    # A session of its own lets one signal reach a compiler's own children too.
    child = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, cwd=folder, env=environment, start_new_session=True
    )
    try:
        with _lock:
            _children[child] = run
            if run in _abandoned:
                raise CancelledError
        stdout, stderr = child.communicate(stdin)
    finally:
        _kill(child)
        child.__exit__(None, None, None)
        with _lock:
            _children.pop(child, None)
    if run in _abandoned:
        raise CancelledError
    return subprocess.CompletedProcess(command, child.returncode, stdout, stderr)


def complaint(finished: subprocess.CompletedProcess[bytes]) -> str:
    lines = finished.stderr.decode(errors="replace").strip().splitlines()
    errors = [line for line in lines if "error" in line.lower()] or lines
    return "\n".join(line[:400] for line in errors[:6]) or f"exit status {finished.returncode}"


def ask_worker(request: object, folder: Path, run: str = "") -> bytes:
    # A plain subprocess, because multiprocessing's spawn would run an unguarded script again.
    command = [sys.executable, "-P", "-c", _WORKER]
    finished = call(command, pickle.dumps(request), folder, run)
    if finished.returncode:
        raise SimulationError(f"Brian2 could not set up or run the model. {complaint(finished)}")
    return finished.stdout
