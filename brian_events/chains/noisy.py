"""Curves of a node with noise, read by the same estimators as a recording. Times are in ms."""

from dataclasses import replace

import numpy as np
from brian2 import Quantity, ms

from ..analysis.recorded.recording import Recording
from ..experiment import Outcome, Rounds, Trials
from ..results.edf import EDF
from ..results.eprc import EPRC
from ..results.recorded import measure_edf, measure_eprc
from .chain import Chain, Floats

_SETTLING = 8  # cycles that are left out
_SHORTEST_PAUSE = 200.0  # between inputs that are each meant to meet a node at rest
_OFFSETS_IN_A_PAUSE = 4  # keeps each perturbation far nearer to its own input than to another
_AFTERWARDS = 4  # cycles without input, in which a neuron shows whether it goes on firing


def _inputs(chain: Chain, run: Outcome) -> Floats:
    return run.events_ms[chain.target - 1] if chain.target else np.asarray(run.stimulus_times() / ms)


def _check(runs: list[Outcome]) -> None:
    if any(run.diverged for run in runs):
        raise ValueError("The noisy model diverged; check its noise's size, or pass a smaller dt.")


def noisy_edf(chain: Chain, periods: Floats, cycles: int, rest_tolerance: Quantity) -> Rounds[EDF]:
    periods = np.unique(periods)
    cycles = cycles + _SETTLING
    stimuli = chain.stimuli({"period": periods * ms, "start": periods * ms, "repeats": cycles})
    runs = yield Trials(
        chain.circuit, stimuli, periods * (cycles + _AFTERWARDS + chain.target) * ms, traced=False
    )
    _check(runs)
    recordings = []
    for period, run in zip(periods, runs, strict=True):
        inputs = np.unique(_inputs(chain, run))
        recordings.append(Recording(inputs * ms if len(inputs) else [period] * ms, run.events(chain.target)))
    return measure_edf(recordings, _SETTLING, rest_tolerance, periods=periods * ms)


def noisy_eprc(chain: Chain, offsets: Floats, period: float | None, cycles: int) -> Rounds[EPRC]:
    """Each offset has a run of its own, and so have the controls. The shift is read at the node itself."""
    pause = period or max(_SHORTEST_PAUSE, _OFFSETS_IN_A_PAUSE * float(np.abs(offsets).max()))
    if np.abs(offsets).max() >= pause / 2:
        raise ValueError("With noise, offsets must lie within half a period of the input.")
    timing = {"period": pause * ms, "repeats": cycles + _SETTLING}
    duration = pause * (cycles + _SETTLING + 2 + chain.target) * ms
    drive = timing | {"start": pause * ms}
    (control,) = yield Trials(chain.circuit, chain.stimuli(drive), duration, traced=False, pilot=True)
    _check([control])
    inputs = _inputs(chain, control)
    if len(inputs) <= _SETTLING:
        raise ValueError("The chain's source gives too few events; use a Pulse, or a stronger first synapse.")
    arrival = (
        float(np.angle(np.exp(2j * np.pi * inputs / pause).mean()) / (2 * np.pi) % 1)
        * pause
        * bool(chain.target)
    )
    stimuli = chain.stimuli(drive, timing | {"start": (pause + arrival + offsets) * ms})
    runs = yield Trials(chain.circuit, stimuli, duration, traced=False)
    _check(runs)
    recordings = [Recording(inputs * ms, control.events(chain.target))]
    for run in runs:
        own = _inputs(chain, run)
        perturbations = run.stimulus_times(1) / ms
        beside = np.abs(np.subtract.outer(perturbations, own)).min(axis=1, initial=np.inf) < pause / 2
        recordings.append(Recording(own * ms, run.events(chain.target), perturbations[beside] * ms))
    eprc = measure_eprc(recordings, skip=_SETTLING)
    pause_note = (
        () if period else (f"Inputs came every {pause:g} ms, a pause taken to be long enough for rest.",)
    )
    return replace(eprc, notes=(*eprc.notes, *pause_note))
