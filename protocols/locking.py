"""Predict a ring's entrainment by closing its loop at the forcing period."""

from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import Circuit, Locking, Perturbation, Pulse, Ring, Status, Stimulus
from brian_events.analysis import loop_multiplier, wrapped
from brian_events.experiment import Protocol, Rounds, Trial, checks, column_values, together

from .chains.chain import check_perturbation, perturbing
from .chains.shapes import TRACED_CYCLES, Floats, Shape, shape_in
from .entrainment import EntrainmentProtocol
from .open_loop.edge import past_the_edge
from .open_loop.opened import PRIMING, phases_of, priming, steady_trials, traced_shape
from .open_loop.timing_errors import response_to_error
from .prediction import check_is_steady
from .ring import RingProtocol, kicks

_LAGS, _MEMORY = 85, 24
_CLOSED, _NUDGE = 2e-5, 2e-4  # of the period
_NEUTRAL = 5e-4


@dataclass(frozen=True)
class _Closed:
    """A lag with the period that closes the loop there. Times are in ms."""

    lag: float
    period: float
    shape: Shape  # of the perturbed node's input
    slope: float = -1.0  # of the lap's excess over the period, against the period
    cycles: float = PRIMING + 5  # that the loop takes to settle
    multiplier: float = np.nan


@dataclass(frozen=True)
class _Loop:
    """The ring, cut before the perturbed node."""

    circuit: Circuit
    graded: bool
    perturbation: Perturbation

    def _stimuli(self, shape: Shape, periods: Floats, lags: Floats) -> list[Stimulus]:
        played = shape.played(self.graded, shortest=periods.min())
        every = periods * ms
        return [
            Stimulus(period=every, start=every, **played),
            perturbing(self.perturbation, 0, period=every, start=(periods + lags) * ms),
        ]

    def _excess(self, points: list[_Closed]) -> Rounds[tuple[Floats, Floats]]:
        """Of points that share their shape: the lap minus the period, and the cycles that it took."""
        periods, lags = np.array([(x.period, x.lag) for x in points]).T
        runs = yield steady_trials(self.circuit, self._stimuli(points[0].shape, periods, lags), periods)
        return wrapped(phases_of(runs), periods), np.array([run.duration_ms for run in runs]) / periods

    def closed(self, points: list[_Closed], steps: int = 12) -> Rounds[list[_Closed]]:
        """Those for which the secant method finds the period, with the shape as it is."""
        done, last = list[_Closed](), dict[float, tuple[float, float]]()
        failed = dict[float, float]()  # the last period at which a node did not lock
        for step in range(steps):
            going = []
            for x, excess, cycles in zip(points, *(yield from self._excess(points)), strict=True):
                if np.isnan(excess):
                    failed[x.lag] = x.period
                    if x.lag not in last:  # the perturbation may have raised the shortest period that locks
                        going += [replace(x, period=x.period * (1 + 0.01 * 2**step))] * (step < 3)
                    elif abs(x.period - last[x.lag][0]) > 0.1 * abs(last[x.lag][1]):
                        going.append(replace(x, period=(x.period + last[x.lag][0]) / 2))
                    continue
                slope = (excess - last[x.lag][1]) / (x.period - last[x.lag][0]) if x.lag in last else x.slope
                last[x.lag], slope = (x.period, excess), slope if slope < -0.2 else -1.0
                period = x.period - excess / slope
                if (period - failed.get(x.lag, np.nan)) * (x.period - failed.get(x.lag, np.nan)) <= 0:
                    period = (x.period + failed[x.lag]) / 2
                new = replace(x, period=period, slope=slope, cycles=cycles)
                (done if abs(excess) <= _CLOSED * x.period else going).append(new)
            if not (points := going):
                break
        return done

    def settled(self, point: _Closed) -> Rounds[_Closed | None]:
        """With the shape that the loop itself gives back, and its multiplier."""
        for _ in range(8):
            stimuli = self._stimuli(point.shape, np.array([point.period]), np.array([point.lag]))
            shape = yield from traced_shape(
                self.circuit, [*stimuli, priming(point.period)], point.period, point.cycles * point.period
            )
            found = (
                (yield from self.closed([replace(point, shape=shape.halfway_to(point.shape))]))
                if shape
                else []
            )
            if not found:
                return None
            moved, point = abs(found[0].period - point.period), found[0]
            if moved <= 5 * _CLOSED * point.period:
                return replace(point, multiplier=(yield from self._multiplier(point)))
        return None

    def _multiplier(self, x: _Closed) -> Rounds[float]:
        cycle, shifted = np.arange(1, int(x.cycles) + _MEMORY + 2), int(x.cycles)
        forcing = perturbing(self.perturbation, 0, period=x.period * ms, start=(x.period + x.lag) * ms)

        def stimuli(error: float) -> list[Stimulus]:
            events = x.period * cycle + error * (cycle == shifted)
            return [Stimulus(**x.shape.played(self.graded, events, x.period)), forcing]

        expected = x.period * (shifted + np.arange(_MEMORY))
        response, noise = yield from response_to_error(
            self.circuit, stimuli, _NUDGE * x.period, expected, x.period
        )
        return loop_multiplier(np.append(0, response[1:])[:, None, None], forced=True, noise=noise)


def _status(point: _Closed | None) -> str:
    if point is None:
        return Status.LOST
    clear = abs(point.multiplier - 1) > _NEUTRAL
    return Status.UNDETERMINED if not clear else Status.STABLE if point.multiplier < 1 else Status.UNSTABLE


@dataclass(frozen=True, eq=False)
class LockingProtocol(Protocol[Locking]):
    """Predict the lags and the range of mismatch at which a ring locks to periodic perturbations.

    For each lag it finds the forcing period at which a lap of the opened ring takes just that period, and
    takes stability from the whole lap's response to an error of timing. The forced ring is simulated only
    where the range ends because a node alone stops locking: the ring can hold it beyond that. Those rows have
    the status "simulated".

    Parameters
    ----------
    ring, perturbation, node, kick
        As for `EntrainmentProtocol`.
    lags
        By default a grid over one period, refined where stability ends.
    """

    ring: Ring
    perturbation: Perturbation
    lags: Quantity | None = None
    _: KW_ONLY
    node: int = 0
    kick: Pulse = field(default_factory=Pulse)

    def __post_init__(self) -> None:
        RingProtocol(self.ring, kick=self.kick)
        check_is_steady(self.ring)
        check_perturbation(self.perturbation)
        Trial(
            self.ring, perturbing(self.perturbation, checks.integer("node", self.node, 0, len(self.ring) - 1))
        )
        if self.lags is not None:
            object.__setattr__(self, "lags", checks.vector("lags", self.lags, second.dim))

    def rounds(self) -> Rounds[Locking]:
        (free,) = yield RingProtocol(self.ring, kick=self.kick).trials(pilot=True)
        if free.verdict.status != Status.OSCILLATING:
            raise ValueError(f"ring has no rhythm to entrain: RingProtocol reports {free.verdict.status!r}.")
        (period, *delays), until = free.verdict.times_ms, free.duration_ms
        last_part = (until - TRACED_CYCLES * period) * ms
        (run,) = yield Trial(
            self.ring,
            kicks(self.ring, self.kick),
            until * ms,
            traced=True,
            traced_from=last_part,
            checked=False,
            pilot=True,
        )
        shape = shape_in(run, self.node - 1, period)
        assert shape is not None
        nodes = self.ring.nodes[self.node :] + self.ring.nodes[: self.node]
        loop = _Loop(Circuit.chain(nodes), nodes[0].synapse.on_pre is None, self.perturbation)
        lags = delays[self.node] / 2 + np.linspace(-0.525, 0.525, _LAGS) * period  # a longer period fits too
        if self.lags is not None and np.abs(lags := np.unique(column_values(self.lags))).max() >= period:
            raise ValueError(f"lags must lie within one ring period ({period:.4g} ms) of the input.")

        points: dict[float, _Closed | None] = {}
        for _ in range(4 if self.lags is None else 1):
            yield from _add(loop, points, lags, _Closed(0.0, period, shape))
            lags = _where_to_refine(points, period)
        rows = [
            (lag, x.period - period, x.multiplier, _status(x)) if x else (lag, np.nan, np.nan, Status.LOST)
            for lag, x in sorted(points.items())
        ]
        table = pd.DataFrame(rows, columns=["lag_ms", "mismatch_ms", "multiplier", "status"])
        notes = []
        for direction in (-1, 1) if self.lags is None else ():
            forced = EntrainmentProtocol(
                self.ring, self.perturbation, mismatch=0 * ms, node=self.node, kick=self.kick
            )
            table, note = yield from past_the_edge(table, forced, direction)
            notes += note
        return Locking(table=table, ring_period=period * ms, notes=tuple(notes))


def _add(loop: _Loop, points: dict[float, _Closed | None], lags: Floats, free: _Closed) -> Rounds[None]:
    """From the free ring's period, and then from the neighbours that close."""
    rough = (yield from loop.closed([replace(free, lag=lag) for lag in lags.tolist()])) if len(lags) else []
    points |= dict.fromkeys(lags.tolist())
    courses, tried = [loop.settled(x) for x in rough], set[tuple[float, float]]()
    while True:
        points |= {x.lag: x for x in (yield from together(courses)) if x}
        ordered = sorted(points)
        pairs = [pair for a, b in pairwise(ordered) for pair in ((a, b), (b, a)) if pair not in tried]
        steps = {lag: near for lag, other in pairs if points[lag] is None and (near := points[other])}
        if not steps:
            return
        tried |= {(lag, near.lag) for lag, near in steps.items()}
        courses = [_continued(loop, replace(near, lag=lag)) for lag, near in steps.items()]


def _continued(loop: _Loop, guess: _Closed) -> Rounds[_Closed | None]:
    found = yield from loop.closed([guess])
    return (yield from loop.settled(found[0])) if found else None


def _where_to_refine(points: dict[float, _Closed | None], period: float) -> Floats:
    """Between the lags where stability ends or the curve is steep, unless the effect there is slight."""
    lags = np.array(sorted(points))
    mismatch = np.array([x.period - period if (x := points[lag]) else np.nan for lag in lags])
    stable = np.array([_status(points[lag]) == Status.STABLE for lag in lags])
    size = np.abs(np.nan_to_num(mismatch))
    matters = np.maximum(size[1:], size[:-1]) > 0.1 * size[stable].max(initial=0)
    change, span = np.abs(np.diff(mismatch)), np.ptp(np.append(mismatch[stable], 0))
    ends = (stable[1:] != stable[:-1]) & ~(change < 0.005 * span)
    steep = (change > 0.15 * span) & (np.diff(mismatch) > 0)
    return np.ravel(
        [np.linspace(lags[k], lags[k + 1], 5)[1:-1] for k in np.flatnonzero(matters & (ends | steep))]
    )
