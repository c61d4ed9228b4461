"""Check a predicted rhythm on the full equations."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Circuit, CircuitRhythm, Rhythm, Ring, Stability, Status
from brian_events.analysis import measured_multiplier, wrapped
from brian_events.experiment import Protocol, Rounds, Trial, checks, from_ms

from .circuit import NUDGE, CircuitProtocol
from .open_loop.lead_in import LeadIn, lead_in, pattern_of
from .open_loop.timing_errors import nearest_events
from .prediction import check_is_steady

_CYCLES, _MOST_NUDGED = 14, 8
_SAME_PERIOD, _SAME_PHASE = 0.03, 0.1


@dataclass(frozen=True, eq=False)
class StabilityProtocol(Protocol[Stability]):
    """Start a ring or a circuit on a predicted rhythm, see whether it stays, and measure its multiplier.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring`.
    rhythm
        From `predict_ring` or `PredictionProtocol`.
    max_duration
        As for `CircuitProtocol`.
    """

    circuit: Circuit | Ring
    rhythm: Rhythm | CircuitRhythm
    _: KW_ONLY
    max_duration: Quantity | None = None

    def __post_init__(self) -> None:
        checks.instance("circuit", self.circuit, (Circuit, Ring), "a Circuit or a Ring")
        check_is_steady(self.circuit)
        self._closed()

    def _closed(self) -> CircuitProtocol:
        return CircuitProtocol(Circuit.of(self.circuit), start=self.rhythm, max_duration=self.max_duration)

    def rounds(self) -> Rounds[Stability]:
        start = yield from lead_in(self.circuit, *pattern_of(self.circuit, self.rhythm))
        (run,) = yield self._closed().trials(start.stimuli(0, NUDGE * start.period), start.end, traced=False)
        verdict, events = run.verdict, run.events_ms[0]
        alive = verdict.status == Status.OSCILLATING
        stays = alive and set(verdict.details.counts) == {1} and _is_near(start, *verdict.times_ms)
        if stays:  # errors are then measured about the true orbit
            start = yield from lead_in(self.circuit, verdict.times_ms[0], np.array(verdict.times_ms[1:]))
        multiplier = yield from _multiplier(start)
        word = Status.UNDETERMINED
        if stays and multiplier < 1:
            word = Status.STABLE
        elif not stays and verdict.status != Status.UNSETTLED and multiplier > 1:
            word = Status.UNSTABLE
        intervals = np.diff(events[events > start.end - start.period])
        ending = "in another rhythm" if alive else f"as {verdict.status!r}"
        note = f"Started on the rhythm, the run ended {ending}."
        return Stability(
            table=pd.DataFrame({"cycle": np.arange(len(intervals)), "period_ms": intervals}),
            status=word,
            multiplier=multiplier,
            period=from_ms(verdict.times_ms[0]) if alive else None,
            notes=() if stays else (note,),
        )


def _is_near(start: LeadIn, period: float, *lags: float) -> bool:
    phases = wrapped(np.array(lags) / period - start.phases / start.period, 1.0)
    return bool(abs(period / start.period - 1) < _SAME_PERIOD and np.abs(phases).max() < _SAME_PHASE)


def _multiplier(start: LeadIn) -> Rounds[float]:
    period, size = start.period, len(start.phases)
    step, nudged = NUDGE * period / 3, np.unique(np.linspace(0, size - 1, _MOST_NUDGED).astype(int))
    duration = (start.end + (_CYCLES + 2) * period) * ms
    runs = yield [
        Trial(start.circuit, start.stimuli(k, sign * step), duration, traced=False, checked=False, pilot=True)
        for k in nudged.tolist()
        for sign in (1, -1)
    ]
    cycles = start.end + period * np.arange(1, _CYCLES + 1)
    times = np.array(
        [
            [nearest_events(run, cycles + phase, period, k) for k, phase in enumerate(start.phases)]
            for run in runs
        ]
    )
    deviations = (times[::2] - times[1::2]).transpose(0, 2, 1) / (2 * step)
    # Only while the runs keep near the rhythm do they tell about it.
    strays = ~(np.abs(np.diff(times, axis=2) - period).max(axis=(0, 1)) < 0.005 * period)
    usable = int(np.argmax(np.append(strays, True))) + 1
    return measured_multiplier(deviations[:, :usable], 2e-7 / step) if usable >= 6 else np.nan
