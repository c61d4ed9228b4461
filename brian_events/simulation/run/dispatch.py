"""Run blocks on this machine's cores or on the user's executor, and remember the finished ones."""

import hashlib
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

from ...base.files import atomic_write
from ..building.compiler import find_compiler, usable_cores
from ..building.executable import executable, maker_of
from ..building.lifeline import Lifeline, holding, new_lifeline
from ..building.processes import PATIENCE, abandon, call, tidy_on_termination, uninterrupted
from ..building.workers import run_with_numpy
from ..code.block import Block, Output
from ..code.program import Program
from ..settings import Settings, resolve_target
from .residents import Residents, residents, stopped_early

Tag = TypeVar("Tag")
_IN_FLIGHT_REMOTE = 1024
_SPARE = 1  # a block that keeps the cores busy while another is handed over


@tidy_on_termination()
def run_block(block: Block, target: str, run: str, lifeline: Lifeline | None) -> bytes:
    """Run one block on a worker's host, which compiles for its own processor if it has to."""
    with holding(lifeline, run):
        return _output_of(block, target, run)


def _output_of(block: Block, target: str, run: str) -> bytes:
    if resolve_target(target) == "numpy" or (compiler := find_compiler()) is None:
        return run_with_numpy(block, run)
    binary = executable(block.program, compiler, run).path
    try:
        finished = call([binary], block.encode(), run=run)
    except FileNotFoundError:
        if binary.exists():
            raise
        return _output_of(block, target, run)  # the cache was cleared meanwhile
    if finished.returncode:
        raise stopped_early(finished)
    return finished.stdout


class _Workers:
    """The user's executor, or threads that wait for the NumPy target. It is used as `Residents` are."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.run = uuid4().hex
        self.pool = settings.executor or ThreadPoolExecutor(usable_cores() + _SPARE)
        self.busy: set[Future[bytes]] = set()
        self.lifeline: Lifeline | None = None

    def submit(self, block: Block) -> Future[bytes]:
        with uninterrupted():  # a pool waits only for the threads that it has finished starting
            if self.lifeline is None and self.settings.executor is not None:
                self.lifeline = new_lifeline()
            future = self.pool.submit(run_block, block, self.settings.target, self.run, self.lifeline)
            self.busy.add(future)
        return future

    def finished(self, timeout: float) -> list[tuple[Future[bytes], bytes]]:
        done = wait(self.busy, timeout, FIRST_COMPLETED).done
        self.busy -= done
        return [(future, future.result()) for future in done]

    def stop(self) -> None:
        if self.busy:
            abandon(self.run)
        for future in self.busy:
            future.cancel()
        if self.lifeline is not None:
            self.lifeline.cut()
        if self.settings.executor is None:
            self.pool.shutdown(cancel_futures=True)


class _Checkpoint:
    """A finished block's output, filed under a hash of all that went in, behind a hash of itself."""

    def __init__(self, folder: Path, block: Block, target: str) -> None:
        inputs = (
            maker_of(block.program, None if target == "numpy" else find_compiler()).encode() + block.encode()
        )
        self.path = folder / f"{hashlib.sha256(inputs).hexdigest()[:32]}.block"

    def read(self) -> bytes | None:
        stored = self.path.read_bytes() if self.path.exists() else b""
        return stored[32:] if stored[:32] == hashlib.sha256(stored[32:]).digest() else None

    def write(self, data: bytes) -> None:
        with atomic_write(self.path) as file:
            file.write(hashlib.sha256(data).digest() + data)


@contextmanager
def runner_for(programs: Iterable[Program], settings: Settings) -> Iterator[Residents | _Workers]:
    """A local run compiles in the calling thread, where Ctrl-C arrives."""
    with residents() as local:
        is_local = settings.executor is None and settings.target != "numpy"
        is_compiled = is_local and all(local.prepare(program) for program in programs)
        runner = local if is_compiled else _Workers(settings)
        try:
            yield runner
        finally:
            if runner.busy or not is_compiled:
                runner.stop()


def run_blocks(
    work: Iterable[tuple[Tag, Block]], runner: Residents | _Workers, settings: Settings
) -> Iterator[tuple[Tag, Output]]:
    """Outputs in the order in which they finish."""
    room = _IN_FLIGHT_REMOTE if settings.executor else usable_cores() + _SPARE
    running: dict[object, tuple[Tag, Block, _Checkpoint | None]] = {}

    def finished() -> list[tuple[Tag, Output]]:
        outputs = []
        for ticket, data in runner.finished(PATIENCE):
            tag, block, checkpoint = running.pop(ticket)
            outputs.append((tag, Output.decode(block.shape, data)))
            if checkpoint is not None:
                checkpoint.write(data)
        return outputs

    for tag, block in work:
        checkpoint = _Checkpoint(settings.checkpoint, block, settings.target) if settings.checkpoint else None
        if checkpoint is not None and (stored := checkpoint.read()) is not None:
            yield tag, Output.decode(block.shape, stored)
            continue
        outputs: list[tuple[Tag, Output]] = []
        while len(running) >= room:
            outputs += finished()
        running[runner.submit(block)] = tag, block, checkpoint  # first, so that no core waits for Python
        yield from outputs
    while running:
        yield from finished()
