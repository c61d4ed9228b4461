"""Curves from recorded event times."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..analysis.recorded.edf import edf_points
from ..analysis.recorded.eprc import eprc_points
from ..analysis.recorded.prc import prc_points
from ..analysis.recorded.recording import Recording, as_recordings, bursts_of
from ..analysis.recorded.rhythm import read_rhythm
from ..analysis.statistics import correlated_error, mean_sd_sem
from ..analysis.status import Status
from ..base import checks
from ..base.units import from_ms
from .circuits import CircuitRun
from .edf import EDF
from .eprc import EPRC
from .locking import PRC
from .result import Provenance, Recipe


def _notes_of(trials: Iterable[Recording]) -> list[str]:
    return list(dict.fromkeys(note for trial in trials for note in trial.notes))


def measure_edf(
    recordings: Recording | Iterable[Recording],
    skip: int = 2,
    rest_tolerance: Quantity = 0.01 * ms,
    *,
    periods: Quantity | None = None,
) -> EDF:
    """The eDF of recorded events. Each stretch of evenly spaced inputs gives a point.

    Parameters
    ----------
    recordings
        One or several trials. Stretches with the same period are pooled.
    skip
        Cycles left out at the start of each stretch. More go if a transient is still visible.
    rest_tolerance
        As for `EDFProtocol`; three standard errors are added to it.
    periods
        Each recording's period, where its inputs jitter too much or fail too often to show it.

    Returns
    -------
    EDF
        Its table also has ``onset_sd_ms``, ``onset_sem_ms``, ``n_inputs``, ``n_paired``, ``n_missed``,
        ``n_extra`` and ``response_probability``.

    Examples
    --------
    >>> trials = [np.arange(20) * period * ms for period in (30, 40)]
    >>> edf = measure_edf([Recording(inputs, inputs + 12 * ms) for inputs in trials])
    >>> edf.table["phase"].round(2).tolist()
    [0.4, 0.3]
    """
    trials = as_recordings(recordings)
    skip = checks.integer("skip", skip, 0)
    tolerance = checks.duration_ms("rest_tolerance", rest_tolerance)
    nominal = (
        None if periods is None else checks.positive("periods", checks.times_ms("periods", periods)).tolist()
    )
    if nominal is not None and len(nominal) != len(trials):
        raise ValueError(f"periods must hold one period for each of the {len(trials)} recordings.")
    points, onset_inf, notes = edf_points(trials, skip, tolerance, nominal)
    edf = EDF.from_points(points, from_ms(onset_inf), rest_tolerance, [*_notes_of(trials), *notes])
    arguments = {"recordings": trials, "skip": skip, "rest_tolerance": rest_tolerance, "periods": periods}
    return replace(edf, provenance=Provenance(Recipe("measure_edf", arguments)))


def measure_eprc(
    recordings: Recording | Iterable[Recording],
    onset: Quantity | None = None,
    bin_width: Quantity | None = None,
    skip: int = 0,
) -> EPRC:
    """The ePRC of recorded events. A perturbation belongs to the nearest input.

    Parameters
    ----------
    recordings
        One or several trials. Inputs without a perturbation are the controls.
    onset
        The unperturbed delay, if the recordings hold no controls.
    bin_width
        Pool offsets around the multiples of this. By default equal offsets are pooled, and so are a
        trial's if they scatter by no more than 0.5 ms.
    skip
        Cycles left out at the start of each trial; use it where periodic input needs time to settle.

    Returns
    -------
    EPRC
        Its table also has ``shift_sd_ms``, ``shift_sem_ms`` (with the controls' error), ``offset_sd_ms``,
        ``n_inputs``, ``n_paired``, ``n_missed``, ``n_extra`` and ``response_probability``.

    Examples
    --------
    >>> inputs = np.arange(20) * 100 * ms
    >>> outputs = inputs + np.tile([10, 12], 10) * ms
    >>> eprc = measure_eprc(Recording(inputs, outputs, perturbations=inputs[::2] + 7 * ms))
    >>> eprc.table[["offset_ms", "shift_ms"]].round(2).values.tolist()
    [[7.0, -2.0]]
    """
    trials = as_recordings(recordings)
    skip = checks.integer("skip", skip, 0)
    width = None if bin_width is None else checks.duration_ms("bin_width", bin_width)
    given = None if onset is None else checks.duration_ms("onset", onset)
    table, nominal, notes = eprc_points(trials, given, width, skip)
    arguments = {"recordings": trials, "onset": onset, "bin_width": bin_width, "skip": skip}
    return EPRC(
        table=table,
        onset=from_ms(nominal),
        notes=(*_notes_of(trials), *notes),
        provenance=Provenance(Recipe("measure_eprc", arguments)),
    )


def measure_prc(
    recordings: Recording | Iterable[Recording], bins: int = 10, skip: int = 0, confidence: float = 0.95
) -> PRC:
    """The PRC of a recorded cell that fires by itself, from its spikes and the times of the pulses.

    Parameters
    ----------
    recordings
        One or several trials. Their outputs are the spikes. The pulses are their perturbations, or without
        any their inputs. Intervals without a pulse in or just before them are the controls.
    bins
        The number of equal parts of the cycle in which pulses are pooled.
    skip
        The number of spikes to leave out at the start of each trial.
    confidence
        The chance that a bin's band holds its true mean shift.

    Returns
    -------
    PRC
        A row for each bin that has pulses, at their mean ``phase``. ``error_ms`` is the standard error, and
        the band goes from ``shift_low_ms`` to ``shift_high_ms``. The table also has ``shift_sd_ms``,
        ``second_error_ms`` and ``n_pulses``.

    Examples
    --------
    >>> spikes = np.cumsum([100, 100, 100, 90] * 6) * ms
    >>> prc = measure_prc(Recording(spikes[2::4] + 55 * ms, spikes))
    >>> prc.table[["phase", "shift_ms"]].round(2).values.tolist()
    [[0.55, -10.0]]
    """
    trials = as_recordings(recordings)
    bins = checks.integer("bins", bins, 1)
    skip = checks.integer("skip", skip, 0)
    checks.instance("confidence", confidence, float, "a share such as 0.95")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95; not {confidence}.")
    table, period, notes = prc_points(trials, bins, skip, confidence)
    arguments = {"recordings": trials, "bins": bins, "skip": skip, "confidence": confidence}
    return PRC(
        table=table,
        period=period * ms,
        notes=(*_notes_of(trials), *notes),
        provenance=Provenance(Recipe("measure_prc", arguments)),
    )


def measure_rhythm(
    cells: Mapping[str, Any],
    gap: Quantity | None = None,
    skip: int = 0,
    *,
    min_spikes: int | None = None,
    clean: bool = True,
) -> CircuitRun:
    """The period, lags, phases and duty cycles of recorded cells, with their spread, cycle by cycle.

    Parameters
    ----------
    cells
        By name, each cell's event times as `event_times` takes them, or a pair of its bursts' (starts, ends).
        The first cell's events mark the cycles.
    gap
        Spikes that are no further apart than this time are joined into bursts.
    skip
        The number of cycles to leave out at the start.
    min_spikes
        With `gap`, the fewest spikes that make a burst. By default one or two spikes are strays, where the
        cell's usual burst has at least three times as many.
    clean
        Whether to leave out the cycles that a missed or an extra event spoils. With False, only pauses of
        over three periods are left out.

    Returns
    -------
    CircuitRun
        Its notes say how many cycles were left out, and why. Its table also has ``lead_ms``, the time by
        which a cell comes before the nearest event of the first (negative if after it), and ``n_left_out``.

    Examples
    --------
    >>> starts = np.arange(10) * 100 * ms
    >>> run = measure_rhythm({"PD": (starts, starts + 20 * ms), "LP": starts + 40 * ms})
    >>> run.table["phase"].round(2).tolist()
    [0.0, 0.4]
    """
    checks.instance("cells", cells, Mapping, "a dict of names and event times")
    if not cells:
        raise ValueError("cells is empty; give the events of at least one cell.")
    skip = checks.integer("skip", skip, 0)
    if min_spikes is not None and gap is None:
        raise ValueError("min_spikes is for bursts that gap joins; give gap too, or leave it out.")
    fewest = (None if clean else 1) if min_spikes is None else checks.integer("min_spikes", min_spikes, 1)
    bursts = {str(name): bursts_of(f"cells[{str(name)!r}]", x, gap, fewest) for name, x in cells.items()}
    names = list(bursts)
    starts, ends, strays = zip(*bursts.values(), strict=True)
    first_ends = None if ends[0] is None else ends[0][skip:]
    reading = read_rhythm(names, [starts[0][skip:], *starts[1:]], [first_ends, *ends[1:]], clean)
    notes = [
        f"{name}: {count} groups of spikes were too small for a burst, and were left out; see min_spikes."
        for name, count in zip(names, strays, strict=True)
        if count
    ]
    periods = reading.cycles.drop_duplicates("cycle")["period_ms"].to_numpy()
    mean, sd, _ = mean_sd_sem(periods)
    kept = {
        name: x.starts * ms if x.ends is None else (x.starts * ms, x.ends * ms) for name, x in bursts.items()
    }
    events = {
        "neuron": np.repeat(names, list(map(len, starts))),
        "kind": "output",
        "time_ms": np.concatenate(starts),
    }
    return CircuitRun(
        table=reading.table,
        status=Status.OSCILLATING,
        period=mean * ms,
        error=correlated_error(periods) * ms,
        jitter=sd * ms,
        cycles=reading.cycles,
        events=pd.DataFrame(events),
        notes=(*notes, *reading.notes),
        provenance=Provenance(Recipe("measure_rhythm", {"cells": kept, "skip": skip, "clean": clean})),
    )
