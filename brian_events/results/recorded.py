"""Curves from recorded event times."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..analysis.recorded.edf import edf_points
from ..analysis.recorded.eprc import eprc_points
from ..analysis.recorded.recording import Recording, as_recordings, bursts_of
from ..analysis.recorded.rhythm import breaks_in, cell_statistics, cycle_table
from ..analysis.statistics import correlated_error, mean_sd_sem
from ..analysis.status import Status
from ..base import checks
from ..base.units import from_ms
from .circuits import CircuitRun
from .edf import EDF
from .eprc import EPRC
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
    """
    trials, skip = as_recordings(recordings), checks.integer("skip", skip, 0)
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
    """
    trials, skip = as_recordings(recordings), checks.integer("skip", skip, 0)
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


def measure_rhythm(cells: Mapping[str, Any], gap: Quantity | None = None, skip: int = 0) -> CircuitRun:
    """The period, lags, phases and duty cycles of recorded cells, with their spread, from every cycle.

    Parameters
    ----------
    cells
        By name, each cell's event times as `event_times` takes them, or a pair of its bursts' (starts, ends).
        The first cell's events mark the cycles.
    gap
        Join spikes that are no further apart than this into bursts.
    skip
        Cycles left out at the start.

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
    bursts = {str(name): bursts_of(f"cells[{name!r}]", x, gap) for name, x in cells.items()}
    starts, ends = zip(*bursts.values(), strict=True)
    cycles = cycle_table(
        [starts[0][checks.integer("skip", skip, 0) :], *starts[1:]],
        [None if ends[0] is None else ends[0][skip:], *ends[1:]],
    )
    breaks = breaks_in(cycles)
    cycles, names = cycles[~breaks], np.array(list(bursts))
    periods = cycles.drop_duplicates("cycle")["period_ms"].to_numpy()
    if len(periods) < 2:
        raise ValueError(f"cells[{names[0]!r}] marks the cycles, and needs at least three events after skip.")
    table, (mean, sd, _) = cell_statistics(cycles), mean_sd_sem(periods)
    table.insert(0, "neuron", names)
    table["status"] = np.where(table["n_cycles"] == 0, Status.SILENT, Status.OSCILLATING)
    notes = [f"{breaks.sum() // len(names)} pauses of over three periods were not counted as cycles."] * bool(
        breaks.any()
    )
    # Phases that are spread evenly have a standard deviation of 0.29.
    if (
        loose := (table["phase_sd"] > 0.2)
        | ((table["events_per_cycle"] - 1).abs() > 0.3) & (table["n_cycles"] > 0)
    ).any():
        table.loc[loose, "status"] = Status.NOT_LOCKED
        table.loc[loose, ["lag_ms", "phase"]] = np.nan
        notes.append(
            f"{', '.join(names[loose])}: no one phase in each cycle. For bursts, pass gap; see cycles."
        )
    shown = {name: (x * ms if end is None else (x * ms, end * ms)) for name, (x, end) in bursts.items()}
    return CircuitRun(
        table=table,
        status=Status.OSCILLATING,
        period=mean * ms,
        error=correlated_error(periods) * ms,
        jitter=sd * ms,
        cycles=cycles.assign(cell=names[cycles["cell"]])
        .rename(columns={"cell": "neuron"})
        .reset_index(drop=True),
        events=pd.DataFrame(
            {
                "neuron": np.repeat(names, list(map(len, starts))),
                "kind": "output",
                "time_ms": np.concatenate(starts),
            }
        ),
        notes=tuple(notes),
        provenance=Provenance(Recipe("measure_rhythm", {"cells": shown, "skip": skip})),
    )
