"""Newton's method on the return map: change a guess until its state comes back after one period."""

from dataclasses import dataclass, replace

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds
from ...experiment.protocol import accuracy_asked
from .cycles import PARAMETER, PERIOD, Cycle, NoOrbit, attempt, own_repeats
from .floquet import Multipliers, multipliers_of
from .return_map import FINE, NUDGES, ROUGH, Care, Change, Linearisation, linearise
from .sections import begins_quietly, from_a_quiet_moment

# Sizes are shares of the variables' peaks, or of the period.
SMALL_STEP = 3e-4  # what such a step leaves is of the order of its square
_CLOSED = 1e-7  # a residual that is only the integration's noise
_LONGEST_STEP_IN_STATE, _LONGEST_STEP_IN_TIME = 0.5, 0.05  # further than this, the map is not linear
_SHORTEST_SHARE = 1 / 64  # of the longest step, at which to give up
MOST_STEPS, _MOST_REFINEMENTS = 40, 3
_SHARP = 3e-4  # the blur below which three decimals of a multiplier can be trusted
_SAME_CYCLE = 1e-5  # two turns of a cycle that agree to this are one
ON_THE_CIRCLE = 0.02  # the furthest from 1 that the multiplier of a located bifurcation can be


@dataclass(frozen=True, eq=False)
class Solution:
    """A cycle that closes."""

    cycle: Cycle
    multipliers: Multipliers
    error: float  # of the period and the spike times
    local: Linearisation | None  # large, and so not kept along a branch
    bifurcation: Status | None = None

    def without_linearisation(self) -> "Solution":
        return replace(self, local=None)

    @property
    def stability(self) -> Status:
        on_the_circle = self.bifurcation not in (None, Status.EVENT_GAINED, Status.EVENT_LOST)
        if on_the_circle and self.multipliers.largest < 1 + ON_THE_CIRCLE:
            return Status.UNDETERMINED
        return self.multipliers.stability


def conditions_on(cycle: Cycle, held: Floats | None) -> Floats:
    """Rows of weights on the timing. The first spike is held, or else a cycle could begin at any moment."""
    rows = np.zeros((min(len(cycle.times), 1), len(cycle.timing)))
    if len(cycle.times):
        rows[0, len(cycle.numbers) + cycle.times.argmin()] = 1
    return rows if held is None else np.vstack([rows, held])


def _shift_in_time(cycle: Cycle, change: Change) -> float:
    """The largest change of the period, of the forcing's time, or of a spike's."""
    return float(np.abs(np.append(change.timing[:PARAMETER], change.timing[len(cycle.numbers) :])).max())


def _size(cycle: Cycle, change: Change) -> float:
    return max(float(np.linalg.norm(change.state)), _shift_in_time(cycle, change) / cycle.period)


def _safe_share(cycle: Cycle, step: Change) -> float:
    in_state = np.linalg.norm(step.state) / _LONGEST_STEP_IN_STATE
    return 1 / max(1.0, in_state, _shift_in_time(cycle, step) / cycle.period / _LONGEST_STEP_IN_TIME)


def _failure(local: Linearisation) -> NoOrbit:
    names = local.cycle.state.names
    worst = int(np.abs(local.residual[: len(names)]).argmax())
    return NoOrbit(
        Status.NOT_CONVERGED,
        f"Newton's method stalled at a period of {local.cycle.period:.6g} ms, where {names[worst]} "
        f"still missed its start by {abs(local.residual[worst]):.2g} of its peak.",
    )


def close(
    guess: Cycle,
    unknowns: tuple[int, ...],
    held: Floats | None = None,
    most_steps: int = MOST_STEPS,
) -> Rounds[Solution]:
    """Solve for the state and these numbers. `held` weighs the timing into a sum that stays the guess's."""
    cycle = yield from approach(guess, unknowns, held, most_steps)
    return (yield from refine(cycle, unknowns, held))


def approach(
    guess: Cycle, unknowns: tuple[int, ...], held: Floats | None, most_steps: int, near: float = SMALL_STEP
) -> Rounds[Cycle]:
    """Take rough steps until one is shorter than `near`.

    A step that changes the spikes or leads further off is taken back, and tried shorter.
    """
    conditions, target = conditions_on(guess, held), guess.timing
    local = yield from linearise(guess, unknowns, ROUGH)
    caution = 1.0
    for _ in range(most_steps):
        step = local.solve(local.residual, conditions, conditions @ (local.cycle.timing - target))
        size = _size(local.cycle, step)
        if size < near:
            return local.changed(step)
        if np.linalg.norm(local.residual) < _CLOSED:
            return local.cycle
        tried = local.changed(step.times(caution * _safe_share(local.cycle, step)))
        try:
            if held is None and not begins_quietly(tried):  # a spike has wandered towards the start
                tried = yield from from_a_quiet_moment(tried)
                local = yield from linearise(tried, unknowns, ROUGH)
                conditions, target = conditions_on(tried, None), tried.timing
                continue
            there = yield from linearise(tried, unknowns, ROUGH)
        except NoOrbit:
            if caution <= _SHORTEST_SHARE:
                raise
            caution /= 4
            continue
        # The old Jacobian judges the new residual, which keeps the test free of the variables' scales.
        remaining = local.solve(there.residual, conditions, conditions @ (there.cycle.timing - target))
        if _size(local.cycle, remaining) < size:
            local, caution = there, min(2 * caution, 1.0)
        elif (caution := caution / 4) < _SHORTEST_SHARE:
            break
    raise _failure(local)


def sharply_linearised(cycle: Cycle, unknowns: tuple[int, ...], care: Care = FINE) -> Rounds[Linearisation]:
    """With wider nudges, for this cycle and those that follow from it, if that sharpens the multipliers."""
    local = yield from linearise(cycle, unknowns, care)
    while not cycle.wiring.structure.has_kinks and cycle.nudge_width + 1 < len(NUDGES):
        if (blur := multipliers_of(local).blur) < _SHARP:
            break
        cycle = replace(cycle, nudge_width=cycle.nudge_width + 1)
        wider = yield from attempt(linearise(cycle, unknowns, care))
        if isinstance(wider, NoOrbit) or multipliers_of(wider).blur > blur / 2:
            break
        local = wider
    return local


def refine(cycle: Cycle, unknowns: tuple[int, ...], held: Floats | None) -> Rounds[Solution]:
    """Take a last, finer step. Its size is the error, and its Jacobian has the multipliers."""
    conditions, target, care = conditions_on(cycle, held), cycle.timing, FINE
    for _ in range(_MOST_REFINEMENTS):
        local = yield from sharply_linearised(cycle, unknowns, care)
        step = local.solve(local.residual, conditions, conditions @ (local.cycle.timing - target))
        multipliers, error = multipliers_of(local), _shift_in_time(cycle, step)
        if _size(cycle, step) > 10 * SMALL_STEP:
            if np.linalg.norm(local.residual) > 10 * _CLOSED:
                raise _failure(local)
            return Solution(local.cycle, multipliers, error, local)  # one of a family, with a multiplier of 1
        cycle = local.changed(step)
        if error <= accuracy_asked() / 2:
            break
        care = care._replace(tighter=care.tighter + 1)
    return Solution(cycle, multipliers, error, local)


def orbit_near(guess: Cycle, most_steps: int = MOST_STEPS) -> Rounds[Solution]:
    """With nothing else unknown than what the orbit chooses itself, and with its shortest period."""
    guess = yield from from_a_quiet_moment(guess)
    found = yield from close(guess, guess.own_unknown, None, most_steps)
    cycle = found.cycle
    if (repeats := own_repeats(cycle, _SAME_CYCLE)) == 1:
        return found
    first = cycle.times < cycle.period / repeats
    once = replace(cycle.with_number(PERIOD, cycle.period / repeats), inputs=cycle.inputs // repeats)
    return (yield from orbit_near(once.with_spikes(cycle.cells[first], cycle.times[first])))
