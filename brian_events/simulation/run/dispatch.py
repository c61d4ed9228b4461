"""Run blocks on this machine's cores or on the user's executor, and remember the finished ones."""

import hashlib
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

import brian2

from ...base.errors import SimulationError
from ...base.files import atomic_write
from ..building.compiler import find_compiler, usable_cores
from ..building.executable import executable
from ..building.processes import (
    abandon,
    ask_worker,
    call,
    complaint,
    scratch_folder,
    tidy_on_termination,
    uninterrupted,
)
from ..code.block import Block, Output
from ..code.program import Program
from ..settings import Settings, resolve_target

Tag = TypeVar("Tag")
_IN_FLIGHT_REMOTE = 1024
_SPARE = 1  # a process that keeps the cores busy while another starts or ends


@tidy_on_termination()
def run_block(block: Block, target: str, run: str, binary: Path | None = None) -> bytes:
    """Run one block on this host, which compiles for its own processor if it has to."""
    if binary is None:
        if resolve_target(target) == "numpy" or (compiler := find_compiler()) is None:
            with scratch_folder() as folder:
                return ask_worker(block, folder, run)
        binary = executable(block.program, compiler, run).path
    try:
        finished = call([binary], block.encode(), run=run, terse=True)
    except FileNotFoundError:
        if binary.exists():
            raise
        return run_block(block, target, run)  # the cache was cleared meanwhile
    if finished.returncode:
        raise SimulationError(f"The simulation stopped before its end ({complaint(finished)}); run it again.")
    return finished.stdout


class _Checkpoint:
    """A finished block's output, filed under a hash of all that went in, behind a hash of itself."""

    def __init__(self, folder: Path, block: Block) -> None:
        inputs = (block.program.digest + brian2.__version__).encode() + block.encode()
        self.path = folder / f"{hashlib.sha256(inputs).hexdigest()[:32]}.block"

    def read(self) -> bytes | None:
        stored = self.path.read_bytes() if self.path.exists() else b""
        return stored[32:] if stored[:32] == hashlib.sha256(stored[32:]).digest() else None

    def write(self, data: bytes) -> None:
        with atomic_write(self.path) as file:
            file.write(hashlib.sha256(data).digest() + data)


def local_binaries(programs: Iterable[Program], settings: Settings) -> dict[str, Path]:
    """By digest. A local run builds in the calling thread, where Ctrl-C arrives."""
    if settings.executor is not None or settings.target == "numpy" or not (compiler := find_compiler()):
        return {}
    return {p.digest: executable(p, compiler, announce=settings.progress).path for p in programs}


def run_blocks(
    work: Iterable[tuple[Tag, Block]], settings: Settings, binaries: dict[str, Path]
) -> Generator[tuple[Tag, Output]]:
    """Outputs in the order in which they finish. Closing the iterator stops all that still runs here."""
    run, cores = uuid4().hex, usable_cores()
    pool = settings.executor or ThreadPoolExecutor(cores + _SPARE)
    room = _IN_FLIGHT_REMOTE if settings.executor else 4 * cores
    running: dict[Future[bytes], tuple[Tag, Block, _Checkpoint | None]] = {}

    def finished() -> Iterator[tuple[Tag, Output]]:
        # The timeout keeps Ctrl-C prompt wherever the signal lands.
        for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
            tag, block, checkpoint = running.pop(future)
            output = Output.decode(block.shapes, future.result())
            if checkpoint is not None:
                checkpoint.write(future.result())
            yield tag, output

    try:
        for tag, block in work:
            checkpoint = _Checkpoint(settings.checkpoint, block) if settings.checkpoint else None
            if checkpoint is not None and (stored := checkpoint.read()) is not None:
                yield tag, Output.decode(block.shapes, stored)
                continue
            binary = binaries.get(block.program.digest)
            with uninterrupted():  # a pool waits only for the threads that it has finished starting
                future = pool.submit(run_block, block, settings.target, run, binary)
                running[future] = tag, block, checkpoint
            while len(running) >= room:
                yield from finished()
        while running:
            yield from finished()
    except BaseException:
        abandon(run)
        for future in running:
            future.cancel()
        raise
    finally:
        if settings.executor is None:
            pool.shutdown(cancel_futures=True)
