"""What the eDF and the ePRC share: the open chain of nodes in which they are measured, and its responses."""

from .chain import Chain
from .edf_table import (
    branch_table,
    lone_onset,
    note_on_chain,
    note_on_chain_errors,
    note_on_failed_priming,
    note_on_priming,
    response_table,
    still_changes,
    with_traces,
)
from .endless_chain import steady_responses
from .locked_responses import LockedResponses
from .noisy import noisy_edf, noisy_eprc
from .reach import delay_range
from .responses import FEWEST_CYCLES, Periodic, lone_response, until_still
from .shifts import lone_nominal, periodic_nominal, perturbed_traces, shift_in

__all__ = [
    "FEWEST_CYCLES",
    "Chain",
    "LockedResponses",
    "Periodic",
    "branch_table",
    "delay_range",
    "lone_nominal",
    "lone_onset",
    "lone_response",
    "noisy_edf",
    "noisy_eprc",
    "note_on_chain",
    "note_on_chain_errors",
    "note_on_failed_priming",
    "note_on_priming",
    "periodic_nominal",
    "perturbed_traces",
    "response_table",
    "shift_in",
    "steady_responses",
    "still_changes",
    "until_still",
    "with_traces",
]
