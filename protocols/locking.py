"""Find every forcing period and lag at which a ring locks 1:1."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import Circuit, Connection, Locking, Perturbation, Pulse, Ring, Status, Stimulus
from brian_events.analysis import wrapped
from brian_events.experiment import Protocol, Rounds, Size, checks, column_values, together
from brian_events.orbits.continuation import Arm, Course, far_from_stable, follow_both_ways, lies_between
from brian_events.orbits.cycles import CLOCK, PERIOD, Cycle, NoOrbit, System, attempt
from brian_events.orbits.newton import Solution, close
from brian_events.orbits.sections import from_a_quiet_moment
from brian_events.orbits.steps import first_point

from .chains.chain import check_perturbation, perturbing
from .rhythms.reading import events_of
from .rhythms.starts import Start, check_is_steady, orbit_from
from .ring import RingProtocol, kicks

_SEEDS = 40  # lags from which branches are sought; a branch over fewer than one of these can be missed
_LONGEST_STEP = 0.015  # of the cycle, which keeps the interpolation between rows within about 0.005 ms
_PERIOD_RANGE = (0.5, 2.0)  # times the ring's own
_SMALLEST_RISE = 1 / 16  # of the perturbation's strength, on the way from the free ring
_NEWTON_STEPS = 10
_LARGEST_MULTIPLIER = 20  # what lies beyond so unstable a stretch is found from other lags


@dataclass(frozen=True, eq=False)
class LockingProtocol(Protocol[Locking]):
    """Find the lags and the range of mismatch at which a ring locks 1:1 to periodic perturbations.

    Each row is an orbit of the forced ring. They are sought at lags all round the cycle, and followed from
    there round their folds, so the borders are located bifurcations. `EPRC.equilibria` gives the paper's
    estimate of the same from one node.

    Parameters
    ----------
    ring, perturbation, node, kick, start
        As for `EntrainmentProtocol`.
    lags
        Solve at these lags alone, and follow no branch.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 4)
    >>> LockingProtocol(ring, Perturbation.excitatory(), [9.3054] * ms).run().table["mismatch_ms"].round(2)[0]
    np.float64(-1.5)
    """

    ring: Ring
    perturbation: Perturbation
    lags: Quantity | None = None
    _: KW_ONLY
    node: int = 0
    kick: Pulse = field(default_factory=Pulse)
    start: Start | None = None

    def __post_init__(self) -> None:
        RingProtocol(self.ring, kick=self.kick, start=self.start)
        check_perturbation(self.perturbation)
        node = checks.integer("node", self.node, 0, len(self.ring) - 1)
        check_is_steady(self.ring, [perturbing(self.perturbation, node)])
        if self.lags is not None:
            object.__setattr__(self, "lags", checks.vector("lags", self.lags, second.dim))

    def size(self) -> Size:
        return Size(1, 0.0)  # its runs last as long as the rhythm needs

    def rounds(self) -> Rounds[Locking]:
        free = yield from free_orbit(self.ring, self.kick, self.start)
        forced = _ForcedRing(free, self.perturbation, self.node)
        if self.lags is None:
            branches, notes = yield from forced.branches()
            rows = [
                row
                for number, piece in enumerate(forced.pieces(branches))
                for row in forced.rows(piece, number)
            ]
        else:
            if np.abs(lags := np.unique(column_values(self.lags))).max() >= free.period:
                raise ValueError(f"lags must lie within one ring period ({free.period:.4g} ms) of the input.")
            found = yield from together([forced.locked_at(lag) for lag in lags])
            rows, notes = forced.rows(list(zip(lags, found, strict=True)), 0), []
        table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[:3], float))
        return Locking(table=table, ring_period=free.period * ms, notes=tuple(notes))


_COLUMNS = ["lag_ms", "mismatch_ms", "multiplier", "status", "branch", "bifurcation", "error_ms"]


def free_orbit(ring: Ring, kick: Pulse, start: Start | None) -> Rounds[Cycle]:
    starters = kicks(ring, kick) if start is None else []
    found = yield from attempt(orbit_from(System.fixed(Circuit.of(ring)), (), start, starters))
    if isinstance(found, NoOrbit):
        raise ValueError(f"ring has no rhythm to entrain. {found.reason} Give another kick, or a start.")
    if any(len(events) != 1 for events in events_of(found.cycle)):
        raise ValueError(
            "ring has a rhythm with other than one event a node; use ContinuationProtocol for it."
        )
    return found.cycle


@dataclass(frozen=True)
class _ForcedRing:
    """Times are in ms."""

    free: Cycle
    perturbation: Perturbation
    node: int

    def _system(self, strength: float) -> System:
        """The perturbation comes through one more connection, whose weight is the strength."""
        ring = self.free.equations[0]
        link = Connection(None, str(self.node), self.perturbation.synapse, weight=strength)
        forcing = Stimulus(
            connection=len(ring.connections), pulse=self.perturbation.pulse, period=self.free.period * ms
        )
        return System.fixed(Circuit(ring.neurons, [*ring.connections, link], ring.detectors), [forcing])

    def _input(self, cycle: Cycle) -> float:
        """The time of the perturbed node's input event."""
        return float(events_of(cycle)[self.node - 1][0])

    @property
    def _middle(self) -> float:
        """Lags lie within half a cycle of this, which is halfway from the node's input to its output."""
        return (events_of(self.free)[self.node][0] - self._input(self.free)) % self.free.period / 2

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
        is_input = (cycle.cells == (self.node - 1) % len(cycle.counts)) & (cycle.times == self._input(cycle))
        held[CLOCK], held[len(cycle.numbers) :] = 1, is_input
        return (yield from close(cycle, (CLOCK, PERIOD), held, _NEWTON_STEPS))

    def locked_at(self, lag: float) -> Rounds[Solution | None]:
        """From the free ring, by raising the perturbation's strength in as few steps as will do."""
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
        return f"A stable branch ends at a mismatch of {mismatch:.4g} ms: {arm.end}. {arm.reason or arm.end.meaning}"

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

    def rows(self, piece: Sequence[tuple[float, Solution | None]], number: int) -> list[tuple[object, ...]]:
        return [
            (lag, np.nan, np.nan, Status.LOST, number, "", np.nan)
            if x is None
            else (
                lag,
                x.cycle.period - self.free.period,
                x.multipliers.largest,
                x.stability,
                number,
                x.bifurcation or "",
                x.error,
            )
            for lag, x in piece
        ]


def _ends_while_stable(arm: Arm) -> bool:
    return arm.end != Status.CLOSED_LOOP and bool(arm.orbits) and arm.orbits[-1].stability == Status.STABLE
