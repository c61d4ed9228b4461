"""Some trials of one plan at one precision, and the numbers with which they start."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...base.units import Floats
from ...models.circuit import burst_gaps
from ...models.stimuli import Current, Stimulus
from ..code.program import NEVER
from ..outcome import Outcome, events_among
from ..trials import Plan
from .layout import Layout, lay_out
from .precision import Precision

Indices = NDArray[np.intp]
_GROWTH = 1.5
_ENDLESS = 1e15


@dataclass(eq=False)
class Job:
    plan: Plan
    indices: Indices
    precision: Precision
    traced: bool
    outcomes: dict[int, Outcome] = field(default_factory=dict)  # by index, once they are known

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.plan.wiring, self.precision.method)

    @cached_property
    def gaps(self) -> list[float | None]:
        return burst_gaps(self.plan.circuit)

    @cached_property
    def grid(self) -> tuple[Floats, int]:
        """For all the plan's trials."""
        interval, cuts = self.precision.grid(self.plan.cycle, self.traced, self.layout.delays[0])
        return np.broadcast_to(interval, len(self.plan.first)), cuts

    def judge(
        self, index: int, spikes: list[Floats], until: float, at_rest: bool, drift: float, diverged: bool
    ) -> Outcome | None:
        """The outcome, if the trial is over."""
        final = diverged or until >= self.plan.longest[index] * (1 - 1e-9)
        spikes = [times[:0] for times in spikes] if diverged else spikes
        events, precision = events_among(spikes, self.gaps), self.precision
        outcome = Outcome(
            self.plan.circuit,
            index,
            spikes,
            events,
            until,
            at_rest,
            drift,
            diverged,
            bool(final),
            precision.accuracy,
            precision.dt,
        )
        verdict = outcome.verdict = None if self.plan.until is None else self.plan.until(outcome)
        if not final and (verdict is None or (isinstance(verdict, bool | np.bool_) and not verdict)):
            return None
        self.outcomes[index] = outcome
        return outcome

    def add_samples(self, outcome: Outcome, samples: list[Floats]) -> None:
        """For each neuron, (time, [voltage, input])."""
        interval = float(self.grid[0][outcome.index])
        count = 0 if outcome.diverged else int(np.ceil(outcome.duration_ms / interval - 1e-6))
        outcome._samples, outcome._interval = np.stack([x[:count] for x in samples], axis=1), interval

    def next_look(self, index: int, last: float) -> float:
        added = last * (_GROWTH - 1)
        if self.plan.cycle is not None:
            added = np.ceil(added / self.plan.cycle[index] - 1e-9) * self.plan.cycle[index]
        return min(last + added, self.plan.longest[index])

    def starting_values(self) -> tuple[list[Floats], Floats]:
        """For each group (row, trial, member), and one trial's memory."""
        layout, groups, (interval, cuts) = self.layout, self.layout.program.groups, self.grid
        values = [np.repeat(matrix[:, None], len(self.indices), axis=1) for matrix in layout.values]
        memory = [
            np.zeros(len(self.plan.wiring.cells) * (layout.queue_length + 1) if layout.queue_length else 1)
        ]
        for index, x in enumerate(self.plan.wiring.inputs):
            if x.stimulus is not None and len((stimulus := self.plan.stimuli[x.stimulus]).times):
                table, timing = _timing(stimulus, x.delay)
                group, member = layout.places[index]
                for name, value in (timing | {"ev_table": sum(map(len, memory))}).items():
                    chosen = (
                        value[self.indices] if isinstance(value, np.ndarray) and len(value) > 1 else value
                    )
                    values[group][groups[group].rows[name], :, member] = chosen
                memory.append(table)

        # The length must not depend on which trials are run together.
        length = int(np.ceil(layout.delays[1] * cuts / interval.min())) + 4 if layout.remembered else 1
        for code, matrix in zip(groups, values, strict=True):
            if (row := code.rows.get("ev_history")) is not None:
                matrix[row] = sum(map(len, memory)) + 2 * length * matrix[row]
        memory += [np.tile([voltage, 0.0], length) for voltage in layout.remembered.values()]

        own: dict[str, Floats | float] = {**self.precision.values(), "ev_fresh": 1, "ev_retry": NEVER}
        own |= {"ev_grid": interval[self.indices] / cuts * 1e-3, "ev_every": cuts * self.traced}
        for name, value in (
            own | {"ev_history_length": length, "ev_queue_length": layout.queue_length}
        ).items():
            values[0][groups[0].rows[name], :, 0] = value
        return values, np.concatenate(memory)


def _timing(stimulus: Stimulus | Current, delay: float) -> tuple[Floats, dict[str, Floats | float]]:
    """The table for the memory, and the input's own values."""
    times = table = np.asarray(stimulus.times)
    timing: dict[str, Floats | float] = {"ev_start": 0.0, "ev_period": 0.0}
    repeats = 1.0
    if isinstance(stimulus, Current):
        levels, lasting = np.asarray(stimulus.values), np.flatnonzero(np.diff(times))
        slopes = np.diff(levels)[lasting] / np.diff(times)[lasting]
        times = np.append(times[lasting], times[-1])
        table = np.concatenate([times, levels[lasting], [0], slopes, [0]])
    else:
        timing["ev_start"] = np.asarray(stimulus.start) + delay
        if stimulus.period is not None:
            timing["ev_period"], repeats = np.asarray(stimulus.period), stimulus.repeats or _ENDLESS
    first = timing["ev_start"] + times[0]
    return table, timing | {
        "ev_length": len(times),
        "ev_total": len(times) * repeats,
        "ev_onset": first,
        "ev_due": first,
    }
