"""The group with one member for each trial, which keeps its clock and chooses its steps.

After every discontinuity the trial is `fresh`, and takes a step of length zero. That renews all rates, and
lets a neuron that was pushed over its threshold spike at once.
"""

from functools import cache

from .program import NEVER, TRIALS, GroupCode, Phase
from .writer import Code

_CONSTANTS = """
    stop early late tolerance slack first_step shortest grid every first_sample history_length queue_length
    noisy earliest
"""
_STATE = "now proposal previous fresh edge retry ticks attempts failed"
_SCRATCH = "step target active tick sample error cut taken window due_by spikes"
# A spike that synapses hear moves the clock on by so many seconds. That plays the part of Brian2's time step:
# a spike comes one moment after the input that causes it, and together with the inputs due at that moment.
_MOMENT = 2e-12
_TINY_ERROR = -9.21  # as a logarithm, like the previous error
# A trial fails once it has used more attempts than these three allow together, since it would never end.
_FREE_ATTEMPTS = 1e5  # for a stiff start, or a burst of events
_ATTEMPTS_PER_TICK = 10  # of a grid, whose points the steps must land on
_SHORTEST_MEAN_STEP = 5e-8  # seconds; at that step a second of one neuron takes some ten seconds to simulate
_MOST_ATTEMPTS = f"{_FREE_ATTEMPTS} + {_ATTEMPTS_PER_TICK}*ev_ticks + ev_now/{_SHORTEST_MEAN_STEP}"


def _plan() -> Code:
    code = Code()
    tiny = code.let("1e-13 + 1e-15*ev_now")  # times this close differ by rounding
    active = code.let(f"(ev_fresh > 0 or ev_now < ev_stop - {tiny}) and ev_failed == 0")
    moves = code.let(f"{active} and ev_fresh == 0")
    tick = code.let(f"{moves} and ev_now >= ev_ticks*ev_grid - {tiny}")
    due = "ev_ticks == ev_every*floor((ev_ticks + 0.5)/ev_max(ev_every, 1)) and ev_ticks >= ev_first_sample"
    code.set(ev_sample=f"ev_if({tick} and {due}, 1, 0)", ev_tick=f"ev_if({tick}, 1, 0)")
    code.set(ev_ticks="ev_ticks + ev_tick", ev_active=f"ev_if({active}, 1, 0)")
    # Starting each stretch alike makes a cycle independent of the steps in the one before.
    code.set(ev_proposal="ev_if(ev_fresh > 0, ev_first_step, ev_proposal)")
    code.set(ev_previous=f"ev_if(ev_fresh > 0, {_TINY_ERROR}, ev_previous)")
    limit = code.let("ev_min(ev_min(ev_ticks*ev_grid, ev_edge), ev_stop)")
    # A window tells that nothing moves only if it holds several steps, however slow the model is.
    longest = code.let(f"ev_if(ev_first_step < {NEVER}, (ev_stop - ev_late)/4 + 1e-9, {NEVER})")
    reach = code.let(f"ev_min(ev_min(ev_proposal, ev_retry), {longest})")
    moves = code.let(f"{moves} and ev_tick*ev_noisy == 0")  # new noise needs new rates
    lands = code.let(f"{moves} and ev_now + {reach} >= {limit}")
    code.set(ev_step=f"ev_if({lands}, ev_max({limit} - ev_now, 0), ev_if({moves}, {reach}, 0))")
    code.set(ev_target=f"ev_if({lands}, ev_max({limit}, ev_now), ev_now + ev_step)")
    code.set(
        ev_due_by=f"ev_target + {tiny}",
        ev_error=0.0,
        ev_cut=NEVER,
        ev_edge=NEVER,
        ev_fresh=0.0,
        ev_spikes=0.0,
    )
    return code


def _decide() -> Code:
    code = Code()
    good = code.let("ev_error <= 1")
    active = code.let("ev_active > 0")
    taken = code.let(f"{active} and {good} and ev_cut >= ev_step")
    size = code.let("ev_log(clip(ev_error, 1e-10, 1e10))")
    # A proportional-integral controller stays calm where stability and not accuracy limits the step.
    factor = code.let(f"clip(0.9*ev_exp(0.04*ev_previous - 0.17*{size}), 0.2, 5)")
    grown = code.let(f"ev_step*{factor}")
    after_taking = f"ev_if({factor} > 1, ev_max(ev_proposal, {grown}), {grown})"
    adapts = code.let(f"ev_step > 0 and ev_first_step < {NEVER}")
    code.set(ev_proposal=f"ev_if({adapts} and {taken}, {after_taking}, ev_proposal)")
    code.set(ev_proposal=f"ev_if({adapts} and ev_error > 1, {grown}, ev_proposal)")
    code.set(ev_previous=f"ev_if({adapts} and {taken}, ev_max({size}, {_TINY_ERROR}), ev_previous)")
    code.set(ev_retry=f"ev_if({active} and {good} and ev_cut < ev_step, ev_cut, {NEVER})")
    # A fixed step that a reset's upstroke blows up is halved until it lands on the threshold.
    code.set(ev_retry=f"ev_if({active} and ev_error > 1 and ev_first_step == {NEVER}, ev_step/2, ev_retry)")
    code.set(ev_attempts="ev_attempts + ev_active")
    stuck = f"(ev_error > 1 and ev_step < ev_shortest) or ev_attempts > {_MOST_ATTEMPTS}"
    code.set(ev_failed=f"ev_if({active} and ({stuck}), 1, ev_failed)")
    code.set(ev_now=f"ev_if({taken}, ev_target, ev_now)", ev_taken=f"ev_if({taken}, 1, 0)")
    moment = code.let(f"ev_if({taken} and ev_spikes > 0, {_MOMENT}, 0)")
    code.set(ev_now=f"ev_now + {moment}", ev_due_by=f"ev_if({taken}, ev_due_by + {moment}, -1)")
    code.set(ev_window="ev_if(ev_now > ev_late, 1, ev_if(ev_now > ev_early, 0, -1))")
    return code


@cache
def trial_code() -> GroupCode:
    constants, state, scratch = (tuple(f"ev_{n}" for n in x.split()) for x in (_CONSTANTS, _STATE, _SCRATCH))
    phases = Phase("plan", str(_plan())), Phase("decide", str(_decide()))
    return GroupCode(TRIALS, constants, state, scratch, phases)
