"""The group that plays signals: it adds a current to a neuron, or writes a parameter of another group.

Every program has it, mostly empty, so that a current or a modulation never needs a new compile. A signal's
table holds its times, then the level from each on, then the slope.
"""

from functools import cache

from .program import NEVER, SIGNAL, SIGNALS, GroupCode, Phase
from .stepping import IS_DUE, of_trial
from .writer import Code


@cache
def signal_code() -> GroupCode:
    play = Code()
    check = Code()
    edge = Code()
    time = f"{of_trial('now')} + ev_get_stage(0)*{of_trial('step')}"
    value = play.let(f"ev_level + ev_ramp*({time} - ev_since)")
    play.let(f"ev_add_cell_input(ev_onto, ev_if(ev_group == 0, {value}, 0))")
    play.let(f"ev_write_row(ev_group, ev_row, ev_member, {value})")
    check.let("ev_least_trial_edge(ev_trial, ev_due)")
    check.set(ev_written="ev_if(ev_group > 0 and ev_ramp == 0, 1, 0)")
    edge.set(ev_written=0.0)
    edge.set(ev_since="ev_due", ev_level="ev_get_memory(ev_table + ev_length + ev_count)")
    edge.set(ev_ramp="ev_get_memory(ev_table + 2*ev_length + ev_count)", ev_count="ev_count + 1")
    edge.set(ev_due=f"ev_if(ev_count < ev_length, ev_get_memory(ev_table + ev_count), {NEVER})")
    edge.let("ev_most_trial_fresh(ev_trial, 1.0)")
    return GroupCode(
        SIGNALS,
        ("ev_trial", "ev_onto", "ev_group", "ev_row", "ev_member", "ev_table", "ev_length"),
        ("ev_count", "ev_due", "ev_level", "ev_ramp", "ev_since"),
        ("ev_written",),
        (
            Phase(SIGNAL, str(play)),
            Phase("check", str(check)),
            Phase("edge", str(edge), IS_DUE),
        ),
    )
