"""Write batches as a C++ project that needs no Python, and read its output back."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .._errors import SimulationError
from ._batch import Batch, Indices
from ._block import Block, Output
from ._compiler import BASE_FLAGS, FAST_FLAGS, SAFE_FLAGS
from ._engine import block_width, check_traces
from ._processes import ask_worker
from ._settings import Settings

_SHARES = 16
_MAKEFILE = f"""# make -j builds the programs and runs every input. protocols.load_export reads the outputs.
FAST = {" ".join(FAST_FLAGS)} -ftree-vectorize
WORKS = $(shell echo 'int main() {{}}' | $(CXX) $(FAST) -x c++ -o /dev/null - 2>/dev/null && echo yes)
CXXFLAGS ?= $(if $(WORKS),$(FAST),{" ".join(SAFE_FLAGS)})
OUTPUTS = $(patsubst %.in,%.out,$(wildcard program*/*.in))

all: $(OUTPUTS)

%/main: %/program.cpp
\tcd $* && $(CXX) {" ".join(BASE_FLAGS)} $(CXXFLAGS) program.cpp -o main

.SECONDEXPANSION:
%.out: %.in $$(@D)/main
\t$(@D)/main < $< > $@.partial && mv $@.partial $@

clean:
\trm -f program*/main program*/*.out program*/*.partial

.PHONY: all clean
.SECONDARY:
"""


def _blocks(batches: list[Batch], folder: Path) -> Iterator[tuple[Batch, Indices, Block, Path]]:
    """Nothing judges a run in the project, so every trial runs to its limit."""
    for number, batch in enumerate(batches):
        first_looks, batch.horizon = batch.horizon, batch.limit
        blocks = list(batch.blocks(block_width(batch, _SHARES)))
        batch.horizon = first_looks
        for index, (trials, block) in enumerate(blocks):
            yield batch, trials, block, folder / f"program{number}" / f"block{index}.in"


def write_project(batches: list[Batch], settings: Settings, folder: Path) -> None:
    check_traces(sum((b.limit / b.step) @ b.size for b in batches if b.traced), settings)
    for _, _, block, path in _blocks(batches, folder):
        if not path.parent.exists():
            with TemporaryDirectory(prefix="brian_events-") as scratch:
                ask_worker(block.program, Path(scratch))
                shutil.copytree(scratch, path.parent, ignore=shutil.ignore_patterns("brian_*"))
            names = (" ".join(code.variables) for code in block.program.groups)
            (path.parent / "variables.txt").write_text("\n".join(names) + "\n")
        path.write_bytes(block.encode())
    (folder / "Makefile").write_text(_MAKEFILE)


def read_project(batches: list[Batch], folder: Path) -> None:
    for batch, trials, block, path in _blocks(batches, folder):
        expected, output = np.frombuffer(block.encode()), path.with_suffix(".out")
        written = path.read_bytes() if path.exists() else b""
        # Another machine's pilot run and resting state differ in the last digits.
        if len(written) != expected.nbytes or not np.allclose(np.frombuffer(written), expected, 1e-7, 1e-18):
            raise SimulationError(
                f"{path} was changed, or written by another release; export the project again."
            )
        if not output.exists():
            raise FileNotFoundError(f"{output} is missing; run make in {folder} first.")
        try:
            batch.absorb(trials, block.steps, Output.decode(block, output.read_bytes()))
        except SimulationError:
            raise SimulationError(
                f"{output} is cut short or damaged; delete it and run make again."
            ) from None
