"""Every way in which a free rhythm locks 1:1 to a periodic perturbation. Times are in ms."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from brian2 import ms

from ...analysis import runs_of
from ...analysis.events import wrapped
from ...analysis.status import Status
from ...experiment import Rounds, together
from ...models.circuit import Circuit, Connection
from ...models.drives import Perturbation
from ...models.stimuli import Stimulus
from ..single.conditions import Held
from ..single.cycles import CLOCK, PERIOD, Cycle, NoOrbit, System, attempt, distance
from ..single.newton import SMALL_STEP, Solution, approach, refine
from ..single.sections import from_a_quiet_moment
from ..single.timing import events_of
from .arms import Arm, BranchRules, Curve
from .naming import far_from_stable
from .orbit_points import OrbitPoint
from .walker import follow_both_ways

_SEEDS = 40  # lags from which branches are sought; a branch over fewer than one of these can be missed
PERIOD_RANGE = (0.5, 2.0)  # times the free one
_SMALLEST_RISE = 1 / 16  # of the perturbation's strength, on the way from the free rhythm
_NEWTON_STEPS = 10
_NEAR_ON_THE_WAY = 0.03  # of the peaks; an orbit at part of the strength is only a guess at the next
_FIRST_OF = 8  # one in so many lags is tried before the others
_UNKNOWNS = (CLOCK, PERIOD)
_DETOUR = 1.15  # the way by a point between two others is at most so much longer than the straight one
_BEND_PER_LENGTH = 800  # degrees; short steps must also bend little, since lags are read between the rows
_LARGEST_MULTIPLIER = 20  # what lies beyond so unstable a stretch is found from other lags


@dataclass(frozen=True)
class ForcedRhythm:
    """A lag runs from the event of the neuron `reference` to the perturbation of `target`."""

    free: Cycle
    perturbation: Perturbation
    target: int
    reference: int
    coarser: int = 0  # as for a `System`

    def system(self, strength: float) -> System:
        """The perturbation comes through one more connection, whose weight is the strength."""
        circuit = self.free.equations[0]
        link = Connection(
            None, list(circuit.neurons)[self.target], self.perturbation.synapse, weight=strength
        )
        forcing = Stimulus(
            connection=len(circuit.connections), pulse=self.perturbation.pulse, period=self.free.period * ms
        )
        forced = Circuit(circuit.neurons, [*circuit.connections, link], circuit.detectors)
        return replace(System.fixed(forced, [forcing]), coarser=self.coarser)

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

    def _holding_the_lag(self, cycle: Cycle) -> Held:
        is_input = (cycle.cells == self.reference) & (cycle.times == self._input(cycle))
        return Held.number(cycle, CLOCK)._replace(times=is_input.astype(float))

    def _seed_at(self, lag: float) -> Rounds[Cycle | None]:
        """Nearly an orbit: from the free rhythm, by raising the strength in as few steps as will do."""
        unforced = self._with_lag(replace(self.free, system=self.system(0), inputs=1), lag)
        cycle = yield from from_a_quiet_moment(unforced)
        strength, rise = 0.0, 1.0
        while rise >= _SMALLEST_RISE:
            tried = min(strength + rise, 1.0)
            guess = self._with_lag(replace(cycle, system=self.system(tried)), lag)
            near = SMALL_STEP if tried == 1 else _NEAR_ON_THE_WAY
            found = yield from attempt(
                approach(guess, _UNKNOWNS, [self._holding_the_lag(guess)], _NEWTON_STEPS, near)
            )
            if isinstance(found, NoOrbit):
                rise /= 4
                continue
            cycle, _ = found
            strength = tried
            if strength == 1:
                return cycle
        return None

    def _refined(self, seed: Cycle) -> Rounds[Solution]:
        return refine(seed, _UNKNOWNS, [self._holding_the_lag(seed)])

    def keeps_its_pattern(self, orbit: Solution) -> bool:
        """A strong perturbation can give a node a further event. That rhythm is not the ring's own."""
        return list(map(len, events_of(orbit.cycle))) == list(map(len, events_of(self.free)))

    def _own_parts(self, branch: list[Solution]) -> list[list[Solution]]:
        """Those that keep the pattern, up to where an event comes or goes."""
        are_own = list(map(self.keeps_its_pattern, branch))
        are_ends = [x.bifurcation in (Status.EVENT_GAINED, Status.EVENT_LOST) for x in branch]
        return [branch[run] for run in runs_of(np.logical_or(are_own, are_ends)) if any(are_own[run])]

    def _notes_on_other_patterns(self, branches: list[list[Solution]]) -> list[str]:
        stable = [x for branch in branches for x in branch if x.stability == Status.STABLE]
        others = [x.cycle.period - self.free.period for x in stable if not self.keeps_its_pattern(x)]
        if not others:
            return []
        return [
            f"Near a mismatch of {np.median(others):.2g} ms there are stable orbits in which a node has "
            "other than one event a cycle. They are left out."
        ]

    def locked_at(self, lag: float) -> Rounds[Solution | None]:
        """The orbit with this lag, at whatever forcing period that takes."""
        seed = yield from self._seed_at(lag)
        found = None if seed is None else (yield from attempt(self._refined(seed)))
        return found if isinstance(found, Solution) and self.keeps_its_pattern(found) else None

    def branches(self, step: float) -> Rounds[tuple[list[list[Solution]], list[str]]]:
        """Each in its own order, and notes on those that end while they are stable.

        A few lags are tried first, since a lag that their branches pass through needs no search of its own.
        """
        lags = self._middle + self.free.period * ((np.arange(_SEEDS) + 0.5) / _SEEDS - 0.5)
        found: list[list[Solution]] = []
        own: list[list[Solution]] = []
        notes = []
        for chosen in (lags[::_FIRST_OF], np.delete(lags, np.s_[::_FIRST_OF])):
            passed = [(a, b) for piece in self.pieces(own) for (a, _), (b, _) in pairwise(piece)]
            wanted = [lag for lag in chosen if not any((lag - a) * (lag - b) <= 0 for a, b in passed)]
            for seed in filter(None, (yield from together([self._seed_at(lag) for lag in wanted]))):
                if any(_lies_between(seed, a.cycle, b.cycle) for x in found for a, b in pairwise(x)):
                    continue
                branch = yield from attempt(self._branch_through(seed, step))
                if not isinstance(branch, NoOrbit):
                    found.append(branch.solutions)
                    own += self._own_parts(branch.solutions)
                    notes += [self._note(arm) for arm in (branch.down, branch.up) if _ends_while_stable(arm)]
        return own, [*notes, *self._notes_on_other_patterns(found)]

    def _branch_through(self, seed: Cycle, step: float) -> Rounds[Curve]:
        first = yield from self._refined(seed)
        low, high = (factor * self.free.period for factor in PERIOD_RANGE)
        limit = far_from_stable(_LARGEST_MULTIPLIER)
        bend = min(_BEND_PER_LENGTH * step, BranchRules.sharpest_bend)
        walk = BranchRules([(low, high)], step, until=limit, sharpest_bend=bend)
        return (yield from follow_both_ways((yield from OrbitPoint.first(first, PERIOD)), walk))

    def _note(self, arm: Arm) -> str:
        mismatch = arm.solutions[-1].cycle.period - self.free.period
        return f"A stable branch ends at a mismatch of {mismatch:.4g} ms: {arm.why_it_ends}"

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
    return (
        arm.end != Status.CLOSED_LOOP and bool(arm.solutions) and arm.solutions[-1].stability == Status.STABLE
    )


def _lies_between(cycle: Cycle, a: Cycle, b: Cycle) -> bool:
    """Whether a cycle lies on the branch between two neighbouring points of it."""
    step = distance(a, b)
    return bool(np.isfinite(step) and distance(a, cycle) + distance(cycle, b) <= _DETOUR * step)
