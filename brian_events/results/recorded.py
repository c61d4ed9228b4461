"""Curves from recorded event times."""

from collections.abc import Iterable
from dataclasses import replace

from brian2 import Quantity, ms

from ..analysis.recorded.edf import edf_points
from ..analysis.recorded.eprc import eprc_points
from ..analysis.recorded.recording import Recording, as_recordings
from ..base import checks
from ..base.units import from_ms
from .edf import EDF
from .eprc import EPRC
from .result import Provenance, Recipe


def measure_edf(
    recordings: Recording | Iterable[Recording], skip: int = 2, rest_tolerance: Quantity = 0.01 * ms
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

    Returns
    -------
    EDF
        Its table also has ``onset_sd_ms``, ``onset_sem_ms``, ``n_inputs``, ``n_paired``, ``n_missed`` and
        ``n_extra``.
    """
    trials, skip = as_recordings(recordings), checks.integer("skip", skip, 0)
    tolerance = checks.duration_ms("rest_tolerance", rest_tolerance)
    points, onset_inf, notes = edf_points(trials, skip, tolerance)
    edf = EDF.from_points(points, from_ms(onset_inf), rest_tolerance, notes)
    arguments = {"recordings": trials, "skip": skip, "rest_tolerance": rest_tolerance}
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
        ``n_inputs``, ``n_paired``, ``n_missed`` and ``n_extra``.
    """
    trials, skip = as_recordings(recordings), checks.integer("skip", skip, 0)
    width = None if bin_width is None else checks.duration_ms("bin_width", bin_width)
    given = None if onset is None else checks.duration_ms("onset", onset)
    table, nominal, notes = eprc_points(trials, given, width, skip)
    arguments = {"recordings": trials, "onset": onset, "bin_width": bin_width, "skip": skip}
    return EPRC(
        table=table,
        onset=from_ms(nominal),
        notes=notes,
        provenance=Provenance(Recipe("measure_eprc", arguments)),
    )
