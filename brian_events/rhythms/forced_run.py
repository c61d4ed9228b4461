"""Let a circuit settle, and then perturb it periodically. Times are in ms."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from brian2 import ms

from ..analysis.status import UNKNOWN, Status
from ..analysis.steady.forcing import Forcing
from ..base.units import Floats, from_ms
from ..experiment import Outcome, Rounds, State, Trial
from ..models.circuit import Model
from ..models.drives import Perturbation
from ..models.node import Ring
from ..models.stimuli import perturbing
from ..orbits.single.cycles import Cycle, NoOrbit, attempt
from ..orbits.single.timing import events_of
from ..results.runs import Entrainment
from .beginning import Beginning
from .free_run import FreeRun
from .run_tables import delays_in, events_and_traces, input_marks

_SETTLED = 10  # tolerances, within which the free cycles must lie before the forcing begins
_COUNTED_CYCLES = 4  # so that an event at the edge of the window changes no count by half
OTHER_PATTERN = "The lag is steady, but a neuron has more or fewer events in a cycle than without forcing."


def lag_reference(model: Model, target: int) -> int:
    """The neuron from whose events a lag counts: in a ring the target's input, and else the target itself."""
    return (target - 1) % len(model) if isinstance(model, Ring) else target


class Unforced(NamedTuple):
    """The run without perturbations, with all that starts the forced one alike."""

    run: Outcome
    beginning: Beginning
    state: State | None


def unforced(free: FreeRun) -> Rounds[Unforced]:
    state = yield from free.beginning.state()
    if state is not None:  # A forced orbit's clock is not that of this forcing.
        state = replace(state, clock_ms=None)
    (run,) = yield free.trials(pilot=True, state=state, keep_state=True, traced=False)
    ending = yield from free.checked(run, pilot=True, traced=False)
    if ending.before is None or ending.run.state is None:
        return Unforced(ending.run, free.beginning, state)
    onward = free.onward()  # The run sat on something unstable, so begin where the nudge led.
    (run,) = yield onward.trials(pilot=True, state=ending.run.state, traced=False)
    return Unforced(run, onward.beginning, ending.run.state)


def _lag_table(times: Floats, lags: Floats) -> pd.DataFrame:
    words = [Status.OK if np.isfinite(lag) else Status.NO_INPUT for lag in lags]
    columns = {"cycle": np.arange(len(lags)), "time_ms": times, "lag_ms": lags, "status": pd.Series(words)}
    return pd.DataFrame(columns)


def nothing_to_entrain(status: str) -> Entrainment:
    """Given the status of the run without perturbations."""
    advice = " Raise max_duration." if status == Status.UNSETTLED else ""
    return Entrainment(
        table=_lag_table(np.empty(0), np.empty(0)),
        status=status if status in UNKNOWN else Status.NO_RHYTHM,
        lag=None,
        ring_period=None,
        mismatch=None,
        notes=(f"Without perturbations the ring's status is {status!r}.{advice}",),
    )


@dataclass(frozen=True)
class ForcedRun:
    free: Unforced
    perturbation: Perturbation
    targets: list[int]
    tolerance: float

    @property
    def _reference(self) -> int:
        return lag_reference(self.free.beginning.model, self.targets[0])

    def _own_delay(self) -> float:
        """From the reference's event to the target's, where a ring has such a delay."""
        if not isinstance(self.free.beginning.model, Ring):
            return 0.0
        return float(np.nan_to_num(delays_in(self.free.run)[self.targets[0]]))

    def forcing(self, period: float, first_lag: float | None) -> Forcing:
        """It begins two cycles after the free run has settled."""
        run = self.free.run
        if run.verdict.details.counts[self._reference] != 1 or self._reference in run.verdict.details.tonic:
            raise ValueError(
                "The neuron from which the lag counts must have one event a cycle; list another first in "
                "node, or give it a Burst detector."
            )
        own_period = run.verdict.times_ms[0]
        lag = self._own_delay() if first_lag is None else first_lag
        if abs(lag) > own_period:
            raise ValueError(f"first_lag must lie within one ring period ({own_period:.4g} ms) of the input.")
        inputs = run.events_ms[self._reference]
        errors = np.abs(np.diff(inputs) - own_period)
        allowed = max(_SETTLED * self.tolerance, errors[-len(errors) // 4 :].max())
        last_unsettled = np.flatnonzero(errors > allowed).max(initial=0)
        return Forcing(inputs[last_unsettled + 2] + lag, period, own_period, self._own_delay())

    def perform(self, forcing: Forcing, longest: float) -> Rounds[Entrainment]:
        """The forcing lasts for `longest` at the most."""
        beginning = self.free.beginning
        timing = {"start": forcing.first * ms, "period": forcing.period * ms}
        (run,) = yield Trial(
            beginning.circuit,
            [*beginning.stimuli, *(perturbing(self.perturbation, k, **timing) for k in self.targets)],
            (forcing.first + Forcing.fewest_cycles * forcing.period) * ms,
            until=lambda run: forcing.verdict(run.events_ms[self._reference], run, self.tolerance),
            max_duration=(forcing.first + longest) * ms,
            initial=beginning.initial,
            state=self.free.state,
        )
        times = forcing.times(run.duration_ms)
        lags = np.empty(0) if run.diverged else forcing.lags(run.events_ms[self._reference], run.duration_ms)
        is_locked = run.verdict.status == Status.ENTRAINED
        marks = [*input_marks(beginning, run), *((k, "perturbation", times) for k in self.targets)]
        return Entrainment(
            table=_lag_table(times[: len(lags)], lags),
            status=run.verdict.status,
            lag=from_ms(lags[-1]) if is_locked else None,
            ring_period=from_ms(forcing.ring_period),
            mismatch=from_ms(forcing.period - forcing.ring_period),
            error=from_ms(run.error_ms) if is_locked else None,
            notes=self._notes_on_the_pattern(run, forcing.period) if is_locked else (),
            **events_and_traces(beginning.model, [run], marks),
        )

    def _notes_on_the_pattern(self, run: Outcome, period: float) -> tuple[str, ...]:
        """The lag is one neuron's, and does not show that another has gained or lost an event."""
        free = self.free.run.verdict.details
        since = run.duration_ms - _COUNTED_CYCLES * period
        counts = [np.count_nonzero(events > since) / _COUNTED_CYCLES for events in run.events_ms]
        changes = [abs(count - free.counts[k]) for k, count in enumerate(counts) if k not in free.tonic]
        return (OTHER_PATTERN,) if any(change > 0.5 for change in changes) else ()


def ring_to_entrain(beginning: Beginning) -> Rounds[Cycle]:
    """The free orbit of a ring, which must have one event at each node."""
    found = yield from attempt(beginning.orbit())
    if isinstance(found, NoOrbit):
        raise found.refusal("ring has no rhythm to entrain.", "Give another kick, or a start.")
    if any(len(events) != 1 for events in events_of(found.cycle)):
        raise ValueError(
            "ring has a rhythm with other than one event a node; use ContinuationProtocol for it."
        )
    return found.cycle
