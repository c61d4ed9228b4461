"""Start the worker in worker.py, and put requests to it."""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...base.errors import SimulationError
from ..code.block import Block
from ..code.program import GroupCode
from .processes import (
    at_any_exit,
    belonging_to,
    check_not_abandoned,
    complaint,
    end,
    scratch_folder,
    start_in,
    uninterrupted,
)

# To start quickly, the worker does without garbage collection, Brian2's optional imports, and all that our
# package's __init__ imports. It gets its parent's search path as it is, to load the same libraries.
_START = f"""import gc, sys, types
gc.disable()
sys.modules.update(dict.fromkeys(["pylab", "matplotlib", "pytest", "Cython"]))
sys.modules["brian_events"] = package = types.ModuleType("brian_events")
package.__path__, sys.path[:] = sys.argv[1:2], sys.argv[2:]
from {__package__}.worker import main
main()
"""


class _Worker:
    """It starts with the first request, and stays until it is stopped or a request fails."""

    def __init__(self) -> None:
        self.child: subprocess.Popen[bytes] | None = None
        self.lock = threading.Lock()

    def ask(self, request: object, run: str) -> Any:
        with self.lock, scratch_folder() as folder:
            check_not_abandoned(run)
            try:
                with uninterrupted():
                    child = self._running(folder)
                with belonging_to(run, child):
                    answer = _exchange(child, request)
                if answer is None:
                    raise _failure(child)
                return answer
            except BaseException:
                self.stop()
                raise

    def _running(self, folder: Path) -> subprocess.Popen[bytes]:
        if self.child is None or self.child.poll() is not None:
            self.stop()
            # It is a plain subprocess, because multiprocessing's spawn would run an unguarded script again.
            search_path = [Path(__file__).parents[2], *(Path(entry).absolute() for entry in sys.path)]
            self.child = start_in(folder, [sys.executable, "-P", "-c", _START, *search_path])
        return self.child

    def stop(self) -> None:
        with uninterrupted():
            child = self.child
            self.child = None
            if child is not None:
                end(child)


def _exchange(child: subprocess.Popen[bytes], request: object) -> Any:
    """None if the worker has ended."""
    assert child.stdin and child.stdout
    with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
        child.stdin.write(pickle.dumps(request))
        child.stdin.flush()
        return pickle.load(child.stdout)
    return None


def _failure(child: subprocess.Popen[bytes]) -> SimulationError:
    assert child.stderr
    errors = child.stderr.read()
    finished = subprocess.CompletedProcess(child.args, child.wait(), b"", errors)
    return SimulationError(f"Brian2 could not set up or run the model. {complaint(finished)}")


# Importing Brian2 takes longer than generating a group, so one worker serves all of a process's models.
_generator = _Worker()
at_any_exit(_generator.stop)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_generator.__init__)  # type: ignore[misc]


def generated(code: GroupCode, run: str = "") -> str:
    """The group's C++ source."""
    return _generator.ask(code, run)


def run_with_numpy(block: Block, run: str) -> bytes:
    worker = _Worker()
    try:
        return worker.ask(block, run)
    finally:
        worker.stop()
