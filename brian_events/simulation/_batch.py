"""The running state of all trials that share a program."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._units import Floats
from ..analysis._events import Observed
from ._block import VECTOR_WIDTH, Block, Output, Program
from ._circuit import Outcome, Trials
from ._layout import Layout
from ._settings import Settings

Indices = NDArray[np.intp]
_GROWTH = 1.5
_DIVERGED_VOLTS = 1.0
_NO_SPIKES = np.empty((2, 0))  # times, and the signatures of the state


def time_steps(trials: Trials, dt: float) -> Floats:
    if trials.cycle is None:
        return np.full(len(trials), dt)
    return trials.cycle / steps_to(trials.cycle, dt)


def steps_to(time: Floats, step: Floats | float) -> Floats:
    return np.maximum(np.ceil(time / step - 1e-6), 1)


def _ranges(starts: Indices, counts: Indices) -> Indices:
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


class Batch:
    """Trials are numbered through all requests. In each group, a trial's neurons lie side by side."""

    def __init__(self, program: Program, requests: list[tuple[Trials, Layout]], settings: Settings) -> None:
        self.program = program
        self.owners = [(trials, k) for trials, _ in requests for k in range(len(trials))]
        lengths = [len(trials) for trials, _ in requests]
        self.traced = settings.traces and requests[0][0].traced
        self.step = np.concatenate([time_steps(trials, settings.dt) for trials, _ in requests])
        self.horizon = np.concatenate([trials.horizon for trials, _ in requests], dtype=float)
        self.limit = np.concatenate([trials.limit for trials, _ in requests], dtype=float)
        self.done = np.zeros(len(self.step))
        self.size = np.repeat([len(trials.cells) for trials, _ in requests], lengths)
        self.first_cell = np.cumsum(self.size) - self.size
        self.spikes = [_NO_SPIKES] * int(self.size.sum())
        self.samples: dict[int, list[Floats]] = {}
        self.outcomes: dict[int, Outcome] = {}
        self.open = np.ones(len(self.step), dtype=bool)
        self.counts, self.firsts, self.cells, self.values = [], [], [], []
        for g, code in enumerate(program.groups):
            counts = np.repeat([len(layout.members[g]) for _, layout in requests], lengths)
            members = np.concatenate([np.tile(layout.members[g], len(trials)) for trials, layout in requests])
            values = np.hstack([layout.values[g].reshape(len(code.variables), -1) for _, layout in requests])
            values[code.variables.index("ev_step")] = np.repeat(self.step, counts) * 1e-3
            self.counts.append(counts)
            self.firsts.append(np.cumsum(counts) - counts)
            self.cells.append(members + np.repeat(self.first_cell, counts))
            self.values.append(values)

    def remaining(self) -> Floats:
        """Steps to each trial's horizon."""
        return (steps_to(self.horizon, self.step) - self.done) * self.open

    def blocks(
        self, width: int, most_work: float = np.inf, most_steps: float = np.inf
    ) -> Iterator[tuple[Indices, Block]]:
        """Open trials of like length, longest first, in blocks of about `width` neurons."""
        remaining = np.minimum(self.remaining(), most_steps)
        chosen: list[int] = []
        neurons = 0
        for trial in np.argsort(-remaining, kind="stable")[: self.open.sum()].tolist():
            full = neurons + self.size[trial] > width
            if chosen and (full or (neurons >= VECTOR_WIDTH and remaining[trial] < remaining[chosen[0]] / 3)):
                yield self._block(np.array(chosen), min(remaining[chosen[0]], most_work / neurons))
                chosen, neurons = [], 0
            chosen.append(trial)
            neurons += self.size[trial]
        if chosen:
            yield self._block(np.array(chosen), min(remaining[chosen[0]], most_work / neurons))

    def _block(self, trials: Indices, steps: float) -> tuple[Indices, Block]:
        matrices = []
        for g, code in enumerate(self.program.groups):
            counts = self.counts[g][trials]
            matrix = self.values[g][:, _ranges(self.firsts[g][trials], counts)]
            for _, source, _ in code.links:
                there = self.counts[source][trials]
                matrix[code.variables.index(f"ev_from_{source}")] += np.repeat(
                    np.cumsum(there) - there, counts
                )
            # Whole vectors put every neuron through the same instructions, whatever the batch.
            matrices.append(np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % VECTOR_WIDTH)], mode="edge"))
        return trials, Block(self.program, int(np.ceil(steps)), self.traced, matrices)

    def absorb(self, trials: Indices, steps: int, output: Output) -> None:
        """Take in a block's output, and judge the trials that have reached their horizon."""
        self.done[trials] += steps
        still, diverged = np.zeros(len(trials)), np.zeros(len(trials), dtype=bool)
        for g, (code, result) in enumerate(zip(self.program.groups, output.groups, strict=True)):
            counts = self.counts[g][trials]
            neurons, starts = _ranges(self.firsts[g][trials], counts), np.cumsum(counts) - counts
            values = result.values[:, : len(neurons)]
            rows = np.flatnonzero([not name.startswith("ev_from_") for name in code.variables])
            self.values[g][np.ix_(rows, neurons)] = values[rows]
            peak, since = (values[code.variables.index(name)] for name in ("ev_peak_of_v", "ev_still_since"))
            broken = ~np.isfinite(values).all(axis=0) | ~(peak < _DIVERGED_VOLTS)
            diverged |= np.logical_or.reduceat(broken, starts)
            still = np.fmax(still, np.fmax.reduceat(since, starts) * 1e3)
            spikes = result.spikes[:, np.argsort(result.spikes[0], kind="stable")] * [[1], [1e3], [1]]
            edges = np.searchsorted(spikes[0], np.arange(len(neurons) + 1)).tolist()
            for k, (cell, (a, b)) in enumerate(
                zip(self.cells[g][neurons].tolist(), pairwise(edges), strict=True)
            ):
                if b > a:
                    self.spikes[cell] = np.concatenate([self.spikes[cell], spikes[1:, a:b]], axis=1)
                if self.traced:
                    self.samples.setdefault(cell, []).append(result.samples[:, k])
        for trial, since, broken in zip(trials.tolist(), still.tolist(), diverged.tolist(), strict=True):
            self._judge(trial, since, broken)

    def _judge(self, trial: int, still_since: float, diverged: bool) -> None:
        """The judge sees nothing beyond the horizon, so a block's other trials cannot sway it."""
        (request, index), step = self.owners[trial], float(self.step[trial])
        first = int(self.first_cell[trial])
        cells = range(first, first + len(request.cells))
        while (horizon := float(self.horizon[trial])) <= (self.done[trial] + 1e-6) * step or diverged:
            seen = [self.spikes[cell][:, : self.spikes[cell][0].searchsorted(horizon)] for cell in cells]
            final = diverged or bool(horizon >= self.limit[trial] * (1 - 1e-9))
            observed = Observed(
                [s[0] for s in seen], [s[1] for s in seen], horizon, still_since, diverged, final
            )
            verdict = request.judge(index, observed)
            if verdict is not None or final:
                samples = None
                if self.traced:
                    pieces = [
                        np.concatenate(self.samples.pop(cell))[: round(horizon / step)] for cell in cells
                    ]
                    samples = np.stack(pieces, axis=1)
                self.outcomes[trial], self.open[trial] = Outcome(verdict, observed, step, samples), False
                return
            horizon *= _GROWTH
            if request.cycle is not None:
                horizon = np.ceil(horizon / request.cycle[index] - 1e-9) * request.cycle[index]
            self.horizon[trial] = min(horizon, self.limit[trial])
