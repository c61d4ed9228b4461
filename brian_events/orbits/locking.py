"""Every way in which a free rhythm locks 1:1 to a periodic perturbation. Times are in ms."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from brian2 import ms

from ..analysis.events import wrapped
from ..analysis.status import Status
from ..experiment import Rounds, together
from ..models.circuit import Circuit, Connection
from ..models.drives import Perturbation
from ..models.stimuli import Stimulus
from .continuation import Arm, Course, far_from_stable, follow_both_ways, lies_between
from .cycles import CLOCK, PERIOD, Cycle, NoOrbit, System, attempt
from .newton import Solution, close
from .sections import from_a_quiet_moment
from .steps import first_point
from .timing import events_of

_SEEDS = 40  # lags from which branches are sought; a branch over fewer than one of these can be missed
_LONGEST_STEP = 0.015  # of the cycle, which keeps the interpolation between rows within about 0.005 ms
_PERIOD_RANGE = (0.5, 2.0)  # times the free one
_SMALLEST_RISE = 1 / 16  # of the perturbation's strength, on the way from the free rhythm
_NEWTON_STEPS = 10
_LARGEST_MULTIPLIER = 20  # what lies beyond so unstable a stretch is found from other lags


@dataclass(frozen=True)
class ForcedRhythm:
    """A lag runs from the event of the neuron `reference` to the perturbation of `target`."""

    free: Cycle
    perturbation: Perturbation
    target: int
    reference: int

    def _system(self, strength: float) -> System:
        """The perturbation comes through one more connection, whose weight is the strength."""
        circuit = self.free.equations[0]
        link = Connection(
            None, list(circuit.neurons)[self.target], self.perturbation.synapse, weight=strength
        )
        forcing = Stimulus(
            connection=len(circuit.connections), pulse=self.perturbation.pulse, period=self.free.period * ms
        )
        return System.fixed(
            Circuit(circuit.neurons, [*circuit.connections, link], circuit.detectors), [forcing]
        )

    def _input(self, cycle: Cycle) -> float:
        """The time of the event from which the lag counts."""
        return float(events_of(cycle)[self.reference][0])

    @property
    def _middle(self) -> float:
        """Lags lie within half a cycle of this, which is halfway to the target's event."""
        return (events_of(self.free)[self.target][0] - self._input(self.free)) % self.free.period / 2

    def _lag(self, cycle: Cycle) -> float:
        return self._middle + float(
            wrapped(-cycle.numbers[CLOCK] - self._input(cycle) - self._middle, cycle.period)
        )

    def _with_lag(self, cycle: Cycle, lag: float) -> Cycle:
        return cycle.with_number(CLOCK, -self._input(cycle) - lag)

    def _closed(self, cycle: Cycle, lag: float) -> Rounds[Solution]:
        """Solve for the forcing period, with the lag held."""
        cycle = self._with_lag(cycle, lag)
        held = np.zeros(len(cycle.timing))
        is_input = (cycle.cells == self.reference) & (cycle.times == self._input(cycle))
        held[CLOCK], held[len(cycle.numbers) :] = 1, is_input
        return (yield from close(cycle, (CLOCK, PERIOD), held, _NEWTON_STEPS))

    def locked_at(self, lag: float) -> Rounds[Solution | None]:
        """From the free rhythm, by raising the perturbation's strength in as few steps as will do."""
        unforced = self._with_lag(replace(self.free, system=self._system(0), inputs=1), lag)
        cycle = yield from from_a_quiet_moment(unforced)
        strength, rise = 0.0, 1.0
        while rise >= _SMALLEST_RISE:
            tried = min(strength + rise, 1.0)
            found = yield from attempt(self._closed(replace(cycle, system=self._system(tried)), lag))
            if isinstance(found, NoOrbit):
                rise /= 4
            elif tried == 1:
                return found
            else:
                cycle, strength = found.cycle, tried
        return None

    def branches(self) -> Rounds[tuple[list[list[Solution]], list[str]]]:
        """Each in its own order, and notes on those that end while they are stable."""
        lags = self._middle + self.free.period * ((np.arange(_SEEDS) + 0.5) / _SEEDS - 0.5)
        seeds = [x for x in (yield from together([self.locked_at(lag) for lag in lags])) if x is not None]
        low, high = (factor * self.free.period for factor in _PERIOD_RANGE)
        found, notes = list[list[Solution]](), []
        for seed in sorted(seeds, key=lambda x: x.stability != Status.STABLE):
            if any(lies_between(seed.cycle, a.cycle, b.cycle) for x in found for a, b in pairwise(x)):
                continue
            point = yield from attempt(first_point(seed, PERIOD))
            if isinstance(point, NoOrbit):
                continue
            down, up = yield from follow_both_ways(
                point, Course((low, high), _LONGEST_STEP, until=far_from_stable(_LARGEST_MULTIPLIER))
            )
            found.append([*reversed(down.orbits), seed, *up.orbits])
            notes += [self._note(arm) for arm in (down, up) if _ends_while_stable(arm)]
        return found, notes

    def _note(self, arm: Arm) -> str:
        mismatch = arm.orbits[-1].cycle.period - self.free.period
        reason = arm.reason or arm.end.meaning
        return f"A stable branch ends at a mismatch of {mismatch:.4g} ms: {arm.end}. {reason}"

    def pieces(self, branches: list[list[Solution]]) -> list[list[tuple[float, Solution | None]]]:
        """With their lags, and cut where those wrap round. Both pieces get the rows beside a cut."""
        pieces = []
        for branch in branches:
            piece: list[tuple[float, Solution | None]] = [(self._lag(branch[0].cycle), branch[0])]
            for before, orbit in pairwise(branch):
                lag, last = self._lag(orbit.cycle), piece[-1][0]
                if turns := round((lag - last) / orbit.cycle.period):
                    pieces.append([*piece, (lag - turns * orbit.cycle.period, orbit)])
                    piece = [(last + turns * before.cycle.period, before)]
                piece.append((lag, orbit))
            pieces.append(piece)
        rising = [piece if piece[0][0] < piece[-1][0] else piece[::-1] for piece in pieces]
        return sorted(rising, key=lambda piece: piece[0][0])


def _ends_while_stable(arm: Arm) -> bool:
    return arm.end != Status.CLOSED_LOOP and bool(arm.orbits) and arm.orbits[-1].stability == Status.STABLE
