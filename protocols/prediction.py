"""Predict a circuit's rhythms from the open-loop responses of its neurons."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import Circuit, CircuitPrediction, CircuitRhythm, GapJunction, Ring, Status
from brian_events.experiment import Protocol, Rounds, Size, Trial, checks, column_values, to_ms, together

from .open_loop.opened import PRIMING, Cut, Shapes, cut_open, first_shapes
from .open_loop.solver import Guess, Solver
from .open_loop.starts import first_guesses, fitted_skeleton

_MOST_NEURONS = 64
_NEUTRAL = 5e-4  # a multiplier this close to 1 cannot be told from 1
_OUT_OF_REACH = "out of reach"


@dataclass(frozen=True, eq=False)
class PredictionProtocol(Protocol[CircuitPrediction]):
    """Find the rhythms in which every neuron, driven by the pattern, answers at the time that it assumes.

    The closed circuit is never simulated. Each neuron is played the spikes that its sources give under the
    same pattern, and the period, the lags and those shapes are solved for together.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring`.
    periods
        The range to search, as a grid.
    starts
        How many relative phases of its rings to begin from, where it has more than two.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory(delay=1 * ms))] * 2)
    >>> rhythms = PredictionProtocol(ring, np.linspace(24, 34, 11) * ms).run()
    >>> round(float(rhythms[0].period / ms), 1), rhythms[0].stable
    (26.5, True)
    """

    circuit: Circuit | Ring
    periods: Quantity
    _: KW_ONLY
    starts: int = 64

    def __post_init__(self) -> None:
        checks.instance("circuit", self.circuit, (Circuit, Ring), "a Circuit or a Ring")
        periods = checks.positive("periods", checks.vector("periods", self.periods, second.dim))
        if len(np.unique(np.asarray(periods))) < 3:
            raise ValueError("periods must be a grid of at least three, such as np.linspace(20, 60, 41)*ms.")
        object.__setattr__(self, "periods", periods)
        checks.integer("starts", self.starts, 1)
        check_is_steady(self.circuit)

    def size(self) -> Size:
        return Size(len(self.periods), PRIMING * to_ms(self.periods.max()))

    def rounds(self) -> Rounds[CircuitPrediction]:
        circuit, periods = Circuit.of(self.circuit), np.unique(column_values(self.periods))
        if len(circuit.neurons) > _MOST_NEURONS:
            return _result(
                [], _OUT_OF_REACH, f"It has over {_MOST_NEURONS} neurons; for a ring use predict_ring."
            )
        cuts = cut_open(circuit)
        shapes, pacemakers = yield from first_shapes(cuts, float(periods[-1]))
        if idle := [
            name for k, name in enumerate(circuit.neurons) if not cuts[k].sources and k not in pacemakers
        ]:
            return _result(
                [], _OUT_OF_REACH, f"{idle[0]!r} gets no input and has no simple cycle; leave it out."
            )
        solver = Solver(cuts, pacemakers)
        skeleton, fitted = yield from fitted_skeleton(solver, shapes, periods)
        if strong := (yield from _strong_junction(circuit, fitted, float(periods[-1]))):
            ends = f"{strong.first!r} and {strong.second!r}"
            note = f"The gap junction of {ends} is too strong: a spike alone gets across it."
            return _result([], _OUT_OF_REACH, note)

        guesses = first_guesses(solver, skeleton, fitted, self.starts)
        rough = yield from solver.search(guesses, 0.9 * periods[0], 1.1 * periods[-1])
        polished = yield from together([solver.polished(guess) for guess in rough])
        found: list[Guess] = []
        for guess in filter(None, polished):
            inside = periods[0] <= guess.period <= periods[-1]
            found += [guess] * bool(inside and all(guess.distance(other) > 0.005 for other in found))
        multipliers = yield from together([solver.multiplier(guess) for guess in found])
        rhythms = [
            rhythm_of(circuit, guess, multiplier)
            for guess, multiplier in zip(found, multipliers, strict=True)
        ]
        notes = [
            f"Searched: rhythms with one event a neuron a cycle, from {periods[0]:g} to {periods[-1]:g} "
            f"ms, beginning with {len(guesses)} patterns. Others may exist."
        ]
        if lost := polished.count(None):
            notes.append(
                f"{lost} patterns came close, but did not hold once their own spike shapes were used."
            )
        return _result(
            sorted(rhythms, key=lambda x: (not x.stable, float(x.period))),
            "found" if rhythms else "none found",
            *notes,
        )


def check_is_steady(model: Circuit | Ring) -> None:
    trial = Trial(model, (), 1 * ms)
    if trial.is_timed or trial.is_random:
        raise ValueError("This needs a model without noise, t or a TimedArray; take those terms out.")
    trial.check()


def _strong_junction(circuit: Circuit, shapes: Shapes, period: float) -> Rounds[GapJunction | None]:
    gaps = [link for link in circuit.connections if isinstance(link, GapJunction)]
    detectors = {name: x for cut in cut_open(circuit) for name, x in cut.circuit.detectors.items()}
    cuts = cut_open(Circuit(circuit.neurons, gaps, detectors))
    ends = [(gap, circuit.index(name)) for gap in gaps for name in (gap.first, gap.second)]
    courses = [_is_fired(cuts[target], shapes, period, np.zeros(len(shapes))) for _, target in ends]
    return next(
        (gap for (gap, _), fired in zip(ends, (yield from together(courses)), strict=True) if fired), None
    )


def _is_fired(cut: Cut, shapes: Shapes, period: float, phases: np.ndarray) -> Rounds[bool]:
    stimuli = cut.stimuli(shapes, np.array([period]), phases[None])
    driven, alone = yield [
        Trial(cut.circuit, stimuli, 6 * period * ms, traced=False, checked=False),
        Trial(
            Circuit(cut.circuit.neurons, (), cut.circuit.detectors),
            (),
            6 * period * ms,
            traced=False,
            checked=False,
        ),
    ]
    return len(driven.events_ms[0]) > 2 and not len(alone.events_ms[0])


def rhythm_of(circuit: Circuit, guess: Guess, multiplier: float) -> CircuitRhythm:
    clear = abs(multiplier - 1) > _NEUTRAL
    stability = Status.UNDETERMINED if not clear else Status.STABLE if multiplier < 1 else Status.UNSTABLE
    in_step = guess.period - guess.phases < max(guess.errors[1], 1e-3)
    lags = dict(zip(circuit.neurons, np.where(in_step, 0, guess.phases) * ms, strict=True))
    return CircuitRhythm(
        guess.period * ms, lags, stability, multiplier, guess.errors[0] * ms, guess.errors[1] * ms
    )


def row_of(rhythm: CircuitRhythm) -> dict[str, float | str]:
    row = {"period_ms": to_ms(rhythm.period)} | {
        f"lag_{name}_ms": to_ms(lag) for name, lag in list(rhythm.lags.items())[1:]
    }
    errors = {
        "uncertainty_ms": to_ms(rhythm.uncertainty),
        "lag_uncertainty_ms": to_ms(rhythm.lag_uncertainty),
    }
    return {**row, "stability": rhythm.stability, "multiplier": rhythm.multiplier, **errors}


def _result(rhythms: list[CircuitRhythm], verdict: str, *notes: str) -> CircuitPrediction:
    table = pd.DataFrame(map(row_of, rhythms)) if rhythms else pd.DataFrame({"period_ms": []})
    return CircuitPrediction(table=table, rhythms=tuple(rhythms), status=verdict, notes=notes)
