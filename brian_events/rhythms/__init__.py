"""The floor under the protocols on circuits: how one begins, how it is run, and how that is read."""

from ..analysis.known_rhythm import NEAR_ESTIMATE, KnownRhythm, kinds_among, rhythm_in
from ..analysis.steady.circuit import rhythm_of_run
from ..models.circuit import Model
from ..models.stimuli import as_stimuli, check_perturbation, perturbing
from .beginning import Beginning, Initial, Start, Stimuli
from .borders import HAS_A_CURVE, border_around, curve_through, no_border, rest_in
from .branches import (
    STARTS_A_BRANCH,
    branch_from_fork,
    branch_result,
    branch_through,
    note_on_end,
    while_stable,
)
from .diagrams import diagram_result
from .estimates import estimates_for
from .forced_run import OTHER_PATTERN, ForcedRun, lag_reference, nothing_to_entrain, ring_to_entrain, unforced
from .free_run import FreeRun, limit_ms
from .gait_tables import notes_on_gait, parameter_table, sensitivity_table, target_table
from .locking import locking_result
from .modulated_run import FORCING_PERIOD, Timetable, cycles_to_predict, for_every_cycle, modulated_status
from .orbit_tables import no_orbit, orbit_result, parameter_columns, rhythm_in_brief, row_of, timing_columns
from .phase_shifts import HAS_NO_PHASE, as_phases, shifts_of, stable_orbit
from .rings_apart import detuning
from .run_tables import (
    circuit_result,
    events_and_traces,
    lags_and_counts,
    period_and_error,
    ring_result,
    with_ending,
)
from .tongue_border import TongueBorder

__all__ = [
    "FORCING_PERIOD",
    "HAS_A_CURVE",
    "HAS_NO_PHASE",
    "NEAR_ESTIMATE",
    "OTHER_PATTERN",
    "STARTS_A_BRANCH",
    "Beginning",
    "ForcedRun",
    "FreeRun",
    "Initial",
    "KnownRhythm",
    "Model",
    "Start",
    "Stimuli",
    "Timetable",
    "TongueBorder",
    "as_phases",
    "as_stimuli",
    "border_around",
    "branch_from_fork",
    "branch_result",
    "branch_through",
    "check_perturbation",
    "circuit_result",
    "curve_through",
    "cycles_to_predict",
    "detuning",
    "diagram_result",
    "estimates_for",
    "events_and_traces",
    "for_every_cycle",
    "kinds_among",
    "lag_reference",
    "lags_and_counts",
    "limit_ms",
    "locking_result",
    "modulated_status",
    "no_border",
    "no_orbit",
    "note_on_end",
    "notes_on_gait",
    "nothing_to_entrain",
    "orbit_result",
    "parameter_columns",
    "parameter_table",
    "period_and_error",
    "perturbing",
    "rest_in",
    "rhythm_in",
    "rhythm_in_brief",
    "rhythm_of_run",
    "ring_result",
    "ring_to_entrain",
    "row_of",
    "sensitivity_table",
    "shifts_of",
    "stable_orbit",
    "target_table",
    "timing_columns",
    "unforced",
    "while_stable",
    "with_ending",
]
