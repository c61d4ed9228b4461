"""Compiled programs that stay alive on this machine through all rounds of a run.

Starting a process costs more than a step of Newton's method takes to simulate. No threads are used, since one
would wait milliseconds for the interpreter while the next block is being laid out.
"""

import selectors
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from ...base.errors import SimulationError
from ..building.compiler import find_compiler, usable_cores
from ..building.executable import executable
from ..building.processes import complaint, end, start, uninterrupted
from ..code.block import HEADER_BYTES, Block, Output
from ..code.program import Program

_IDLE_PER_CORE = 8  # a sweep over many structures must not leave a process for each
_PIPE_BYTES = 1 << 20  # Linux's usual limit; a block that fits is handed over without a wait


def stopped_early(finished: subprocess.CompletedProcess[bytes]) -> SimulationError:
    return SimulationError(f"The simulation stopped before its end ({complaint(finished)}); run it again.")


def _widen(pipe: IO[bytes] | None) -> None:
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        assert pipe is not None
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


class Resident:
    """One process. It reads a whole block, runs it, writes its output, and waits for the next."""

    def __init__(self, binary: Path) -> None:
        self.binary = binary
        self.child = start([binary])
        _widen(self.child.stdin)
        _widen(self.child.stdout)

    def fileno(self) -> int:
        assert self.child.stdout
        return self.child.stdout.fileno()

    def send(self, block: Block) -> None:
        assert self.child.stdin
        self.shape = block.shape
        with suppress(BrokenPipeError):  # `receive` tells why
            for piece in block.pieces():
                self.child.stdin.write(piece.data)
            self.child.stdin.flush()

    def receive(self) -> bytes:
        header = self._read(HEADER_BYTES)
        return header + self._read(Output.bytes_after(header, self.shape))

    def _read(self, size: int) -> bytes:
        assert self.child.stdout and self.child.stderr
        if len(data := self.child.stdout.read(size)) < size:
            errors = self.child.stderr.read()
            raise stopped_early(subprocess.CompletedProcess([self.binary], self.child.wait(), b"", errors))
        return data


class Residents:
    """All processes of a run."""

    def __init__(self) -> None:
        self.binaries: dict[str, Path] = {}  # by the program's digest
        self.idle: list[Resident] = []
        self.busy: list[Resident] = []

    def prepare(self, program: Program) -> bool:
        """Compile it if need be. False if there is no compiler."""
        if program.digest not in self.binaries and (compiler := find_compiler()):
            self.binaries[program.digest] = executable(program, compiler).path
        return program.digest in self.binaries

    def submit(self, block: Block) -> Resident:
        binary = self.binaries[block.program.digest]
        if resident := next((x for x in self.idle if x.binary == binary), None):
            self.busy.append(resident)
            self.idle.remove(resident)
        else:
            resident = self._started(block.program)
        resident.send(block)
        return resident

    def _started(self, program: Program) -> Resident:
        if not self.binaries[program.digest].exists():  # the cache was cleared meanwhile
            del self.binaries[program.digest]
            self.prepare(program)
        with uninterrupted():
            if len(self.idle) > _IDLE_PER_CORE * usable_cores():
                end(self.idle.pop(0).child)
            self.busy.append(Resident(self.binaries[program.digest]))
        return self.busy[-1]

    def finished(self, timeout: float) -> list[tuple[Resident, bytes]]:
        """The outputs that are ready, after waiting at most so many seconds for one."""
        with selectors.PollSelector() as selector:
            for resident in self.busy:
                selector.register(resident, selectors.EVENT_READ, resident)
            ready = [key.data for key, _ in selector.select(timeout)]
        outputs = [(resident, resident.receive()) for resident in ready]
        self.idle += ready
        self.busy = [resident for resident in self.busy if resident not in ready]
        return outputs

    def stop(self) -> None:
        with uninterrupted():
            for resident in (*self.busy, *self.idle):
                end(resident.child)
            self.busy = []
            self.idle = []


_present: ContextVar[Residents | None] = ContextVar("residents", default=None)


@contextmanager
def new_residents() -> Iterator[Residents]:
    """For one run. One that is started within another has its own, and never gets the other's output."""
    present = Residents()
    token = _present.set(present)
    try:
        yield present
    finally:
        present.stop()
        _present.reset(token)


def residents() -> AbstractContextManager[Residents]:
    """Those of the run under way, if there is one."""
    present = _present.get()
    return new_residents() if present is None else nullcontext(present)
