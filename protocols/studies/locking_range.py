"""Follow a predicted rhythm along a parameter until it is lost."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions, ms

from brian_events import Circuit, CircuitRhythm, LockingRange
from brian_events.experiment import (
    Protocol,
    Rounds,
    checks,
    column_name,
    column_values,
    find_parameter,
    together,
    with_values,
)

from ..open_loop.lead_in import lead_in, pattern_of
from ..open_loop.opened import cut_open, first_shapes
from ..open_loop.solver import Guess, Solver
from ..open_loop.starts import fitted_skeleton
from ..prediction import check_is_steady, rhythm_of, row_of

_Step = tuple[float, Guess, CircuitRhythm]


@dataclass(frozen=True, eq=False)
class LockingRangeProtocol(Protocol[LockingRange]):
    """Predict how far a parameter can move, and so detune coupled rings, before a rhythm is lost.

    Parameters
    ----------
    circuit, rhythm
        A circuit, and a stable rhythm that `PredictionProtocol` found for it.
    parameter
        A name as for `Sweep`, or several that move together.
    bounds
        The lowest and highest value to try, on either side of its own.
    resolution
        Of the two limits, as a share of the bounds' span.
    """

    circuit: Circuit
    rhythm: CircuitRhythm
    parameter: str | tuple[str, ...]
    bounds: Quantity
    _: KW_ONLY
    resolution: float = 0.005

    def __post_init__(self) -> None:
        checks.instance("circuit", self.circuit, Circuit, "a Circuit")
        pattern_of(self.circuit, self.rhythm)
        check_is_steady(self.circuit)
        names = [self.parameter] if isinstance(self.parameter, str) else self.parameter
        object.__setattr__(self, "parameter", checks.sequence("parameter", names, str, "['a.tau_decay']"))
        own = self._own_value()
        object.__setattr__(self, "bounds", checks.vector("bounds", self.bounds, get_dimensions(own)))
        if len(self.bounds) != 2 or not self.bounds[0] <= own <= self.bounds[1]:
            raise ValueError(f"bounds must be two values, on either side of the parameter's own ({own!s}).")
        checks.positive("resolution", checks.number("resolution", self.resolution))
        for bound in np.asarray(self.bounds):
            self._at(bound)

    def _own_value(self) -> Quantity:
        values = [place.value for name in self.parameter for place in find_parameter(self.circuit, name)]
        if len(set(map(float, values))) != 1:
            raise ValueError("parameter must name places that have one value, such as 'right0.tau_decay'.")
        return values[0]

    def _at(self, value: float) -> Circuit:
        return with_values(self.circuit, dict.fromkeys(self.parameter, Quantity(value, dim=self.bounds.dim)))

    def _solver(self, value: float, period: float) -> Rounds[Solver]:
        cuts = cut_open(self._at(value))
        return Solver(
            cuts, (yield from first_shapes(cuts, period))[1] if not all(x.sources for x in cuts) else {}
        )

    def _solved(self, value: float, guess: Guess) -> Rounds[_Step | None]:
        solver = yield from self._solver(value, guess.period)
        if (found := (yield from solver.polished(guess))) is None or found.distance(guess) > 0.15:
            return None
        rhythm = rhythm_of(self.circuit, found, (yield from solver.multiplier(found)))
        return (value, found, rhythm) if rhythm.stable else None

    def _followed(self, first: _Step, bound: float) -> Rounds[list[_Step]]:
        steps, stride = [first], (bound - first[0]) / 4
        while abs(stride) > self.resolution * np.ptp(np.asarray(self.bounds)) / 2 and steps[-1][0] != bound:
            value = bound if abs(stride) >= abs(bound - steps[-1][0]) else steps[-1][0] + stride
            if step := (yield from self._solved(value, steps[-1][1])):
                steps.append(step)
            else:
                stride /= 2
        return steps

    def _detuning(self, step: _Step) -> Rounds[float]:
        value, guess, _ = step
        solver = yield from self._solver(value, guess.period)
        skeleton, _ = yield from fitted_skeleton(
            solver, guess.shapes, guess.period * np.linspace(0.8, 1.25, 46)
        )
        own = [
            min(skeleton.own_periods(loop), key=lambda x: abs(x - guess.period), default=np.nan)
            for loop in skeleton.loops
        ]
        return own[-1] - own[0] if len(own) > 1 else np.nan

    def rounds(self) -> Rounds[LockingRange]:
        start = yield from lead_in(self.circuit, *pattern_of(self.circuit, self.rhythm))
        first = yield from self._solved(
            float(self._own_value()), Guess(start.period, start.phases, start.shapes)
        )
        name = column_name(self.parameter[0].replace(".", "_"), self.bounds.dim)
        if first is None:
            note = "The rhythm is not a stable one of this circuit."
            return LockingRange(table=pd.DataFrame({name: []}), limits=None, detuning=None, notes=(note,))
        down, up = yield from together([self._followed(first, bound) for bound in np.asarray(self.bounds)])
        steps = [*down[:0:-1], *up]
        values = Quantity([value for value, _, _ in steps], dim=self.bounds.dim)
        low, high = yield from together([self._detuning(steps[k]) for k in (0, -1)])
        reached = [side for side, k in (("lower", 0), ("upper", -1)) if values[k] == self.bounds[k]]
        return LockingRange(
            table=pd.DataFrame(
                [{name: x} | row_of(step[2]) for x, step in zip(column_values(values), steps, strict=True)]
            ),
            limits=(values[0], values[-1]),
            detuning=(low * ms, high * ms) if np.isfinite(low + high) else None,
            notes=tuple(f"The rhythm is still stable at the {side} bound." for side in reached),
        )
