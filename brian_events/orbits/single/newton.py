"""Newton's method on the return map: change a guess until its state comes back after one period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds
from ...experiment.protocol import accuracy_asked
from .conditions import Conditions, Held
from .coordinates import Change
from .cycles import PARAMETER, Cycle, NoOrbit, attempt, own_repeats
from .differences import FINE, NUDGES, ROUGH, Care, needs_wide_nudges
from .floquet import Multipliers, multipliers_of
from .return_map import Equations, Linearisation, linearise
from .sections import begins_quietly, from_a_quiet_moment

# Sizes are shares of the variables' peaks, or of the period.
SMALL_STEP = 3e-4  # what such a step leaves is of the order of its square
NEARBY = 1.5e-3  # From a solution so near, a guess mostly needs no rough step.
_CLOSED = 1e-7  # a residual that is only the integration's noise
_STILL_OPEN = 2e-5  # a residual well above what the rough integration leaves to the fine one
_LONGEST_STEP_IN_STATE, _LONGEST_STEP_IN_TIME = 0.5, 0.05  # further than this, the map is not linear
_ASTRAY = 0.2  # If a branch's prediction is off by more, a shorter step along it is the cheaper cure.
_FAR_OFF = 0.02  # Likewise from this size on, if Newton's step then leads no closer.
_SHORTEST_SHARE = 1 / 64  # of the longest step, at which to give up
MOST_STEPS, _MOST_REFINEMENTS = 40, 3
_SHARP = 3e-4  # the blur below which three decimals of a multiplier can be trusted
_NOISY = 1e-2  # the blur from which the Jacobian also slows Newton's method down
_LIKE_A_BEND = 4  # times the blur that the map's bend gave at the last point; wider nudges would give more
_SAME_CYCLE = 1e-5  # two turns of a cycle that agree to this are one
_AT_REST = 1e-5  # a free cycle that swings by less is a rest state, which closes with any period
ON_THE_CIRCLE = 0.02  # the furthest from 1 that the multiplier of a located bifurcation can be
ON_THE_CIRCLE_KINDS = (
    *(Status.FOLD, Status.PERIOD_DOUBLING, Status.TORUS, Status.HOPF),
    *(Status.SYMMETRY_BREAKING, Status.BRANCH_POINT, Status.BORDER_COLLISION, Status.NOT_IDENTIFIED),
)


@dataclass(frozen=True, eq=False)
class Solution:
    """A cycle that closes."""

    cycle: Cycle
    multipliers: Multipliers
    error: float  # of the period and the spike times
    extremes: Floats  # ([least, greatest], variable)
    local: Linearisation | None  # large, and so not kept along a branch
    bifurcation: Status | None = None
    conserved: Floats | None = None  # as in a `Linearisation`
    equations: Equations | None = None  # of the Newton step that led to it; as large as `local`

    @classmethod
    def of(cls, cycle: Cycle, local: Linearisation, error: float) -> "Solution":
        conserved = local.conserved if local.conserved.size else None
        return cls(cycle, multipliers_of(local), error, local.images.extremes, local, None, conserved)

    @classmethod
    def after(cls, cycle: Cycle, equations: Equations, error: float) -> "Solution":
        return replace(cls.of(cycle, equations.local, error), equations=equations)

    @property
    def swing(self) -> float:
        """The widest range of a variable, as a share of its peak."""
        return float((np.ptp(self.extremes, axis=0) / self.cycle.peaks).max())

    def without_linearisation(self) -> "Solution":
        return replace(self, local=None, equations=None)

    @property
    def stability(self) -> Status:
        on_the_circle = self.bifurcation in ON_THE_CIRCLE_KINDS
        if on_the_circle and self.multipliers.largest < 1 + ON_THE_CIRCLE:
            return Status.UNDETERMINED
        return self.multipliers.stability


def _shift_in_time(cycle: Cycle, change: Change) -> float:
    """The largest change of the period, of the forcing's time, or of a spike's."""
    return float(np.abs(np.append(change.timing[:PARAMETER], change.timing[len(cycle.numbers) :])).max())


def _shift_in_state(local: Linearisation, change: Change) -> float:
    return float(np.linalg.norm(change.state / local.scale) / np.sqrt(len(local.cycle.states)))


def _size(local: Linearisation, change: Change) -> float:
    return max(_shift_in_state(local, change), _shift_in_time(local.cycle, change) / local.cycle.period)


def _error(local: Linearisation, step: Change) -> float:
    """In ms. A step along a branch can hold the period, and then its error shows only in the gaps."""
    error = _shift_in_time(local.cycle, step)
    gap = float(np.abs(local.residual).max(initial=0))
    return max(error, gap * local.cycle.period) if gap > _STILL_OPEN else error


def _safe_share(local: Linearisation, step: Change) -> float:
    in_state = _shift_in_state(local, step) / _LONGEST_STEP_IN_STATE
    in_time = _shift_in_time(local.cycle, step) / local.cycle.period / _LONGEST_STEP_IN_TIME
    return 1 / max(1.0, in_state, in_time)


def _failure(local: Linearisation) -> NoOrbit:
    gaps = np.abs(local.residual[local.cycle.coordinates.variables]).max(axis=0)
    return NoOrbit(
        Status.NOT_CONVERGED,
        f"Newton's method stalled at a period of {local.cycle.period:.6g} ms, where "
        f"{local.cycle.state.names[gaps.argmax()]} still missed its start by {gaps.max():.2g} of its peak.",
    )


def close(
    guess: Cycle, unknowns: tuple[int, ...], held: Sequence[Held] = (), most_steps: int = MOST_STEPS
) -> Rounds[Solution]:
    """Solve for the states and these numbers."""
    cycle, _ = yield from approach(guess, unknowns, held, most_steps)
    return (yield from refine(cycle, unknowns, held))


def close_roughly(
    guess: Cycle, unknowns: tuple[int, ...], held: Sequence[Held], most_steps: int
) -> Rounds[Solution]:
    """As `close`, without the fine step. The answer serves only to make a better guess."""
    cycle, equations = yield from approach(guess, unknowns, held, most_steps, NEARBY)
    return Solution.after(cycle, equations, np.nan)


def close_nearby(
    guess: Cycle, unknowns: tuple[int, ...], held: Sequence[Held], most_steps: int
) -> Rounds[Solution]:
    """As `close`, for a guess so near to another solution that it should need no rough step."""
    found = yield from attempt(refine(guess, unknowns, held))
    return (yield from close(guess, unknowns, held, most_steps)) if isinstance(found, NoOrbit) else found


def approach(
    guess: Cycle, unknowns: tuple[int, ...], held: Sequence[Held], most_steps: int, near: float = SMALL_STEP
) -> Rounds[tuple[Cycle, Equations]]:
    """Take rough steps until one is shorter than `near`. Returns where that leads, and that step's equations.

    A step that changes the spikes or leads further off is taken back, and tried shorter. That is judged by
    Deuflhard's natural monotonicity test (Newton Methods for Nonlinear Problems, 2004).
    """
    conditions = Conditions(guess, unknowns, *held)
    local = yield from linearise(guess, unknowns, ROUGH)
    caution = 1.0
    for _ in range(most_steps):
        equations = Equations(local, conditions.rows(local))
        step = equations.solve(local.residual, conditions.misses(local.cycle))
        size = _size(local, step)
        if size < near:
            return local.cycle.changed(step), equations
        if np.linalg.norm(local.residual) < _CLOSED:
            return local.cycle, equations
        if size > _ASTRAY and conditions.is_a_step_on_a_branch:
            break
        tried = local.cycle.changed(step.times(caution * _safe_share(local, step)))
        try:
            if not held and not begins_quietly(tried):  # A spike has wandered towards the start.
                tried = yield from from_a_quiet_moment(tried)
                local = yield from linearise(tried, unknowns, ROUGH)
                conditions = Conditions(tried, unknowns)
                continue
            there = yield from linearise(tried, unknowns, ROUGH)
            misses = conditions.misses(there.cycle)
        except NoOrbit:
            if caution <= _SHORTEST_SHARE:
                raise
            caution /= 4
            continue
        # The old Jacobian judges the new residual, which keeps the test free of the variables' scales.
        remaining = equations.solve(there.residual * there.scale / local.scale, misses)
        if _size(local, remaining) < size:
            local = there
            caution = min(2 * caution, 1.0)
            continue
        caution /= 4
        if caution < _SHORTEST_SHARE or (size > _FAR_OFF and conditions.is_a_step_on_a_branch):
            break
    raise _failure(local)


def sharply_linearised(cycle: Cycle, unknowns: tuple[int, ...], care: Care = FINE) -> Rounds[Linearisation]:
    """With wider nudges, if that sharpens the multipliers.

    They need a finer integration. So the cycles that follow from this one inherit them only if the narrow
    ones gave plain noise, and not for one trial that happened to choose other steps. Where the map bends
    sharply, wider nudges only blur more, and the cycles that follow are spared the try.
    """
    local = yield from linearise(cycle, unknowns, care)
    inherited = cycle.nudge_width
    curved_blur = 0.0
    while not needs_wide_nudges(cycle) and cycle.nudge_width + 1 < len(NUDGES):
        if (blur := multipliers_of(local).blur) < _SHARP:
            break
        if blur < _LIKE_A_BEND * cycle.curved_blur:
            curved_blur = blur
            break
        cycle = replace(cycle, nudge_width=cycle.nudge_width + 1)
        wider = yield from attempt(linearise(cycle, unknowns, care))
        if isinstance(wider, NoOrbit):
            break
        if (wider_blur := multipliers_of(wider).blur) > blur / 2:
            curved_blur = blur if wider_blur > blur else 0.0
            break
        if blur > _NOISY or not cycle.cuts:
            inherited = cycle.nudge_width
        local = wider
    if (inherited, curved_blur) == (local.cycle.nudge_width, local.cycle.curved_blur):
        return local
    return replace(local, cycle=replace(local.cycle, nudge_width=inherited, curved_blur=curved_blur))


def refine(cycle: Cycle, unknowns: tuple[int, ...], held: Sequence[Held]) -> Rounds[Solution]:
    """Take a last, finer step. Its size is the error, and its Jacobian has the multipliers."""
    conditions = Conditions(cycle, unknowns, *held)
    care = FINE
    for _ in range(_MOST_REFINEMENTS):
        local = yield from sharply_linearised(cycle, unknowns, care)
        equations = Equations(local, conditions.rows(local))
        step = equations.solve(local.residual, conditions.misses(local.cycle))
        found = Solution.after(local.cycle, equations, _error(local, step))
        if not cycle.inputs and found.swing < _AT_REST:
            raise NoOrbit(Status.NONE_FOUND, "Newton's method came to a rest state.")
        if _size(local, step) > 10 * SMALL_STEP:
            if np.linalg.norm(local.residual) > 10 * _CLOSED:
                raise _failure(local)
            return found  # It is one of a family, with a multiplier of 1.
        cycle = local.cycle.changed(step)
        if found.error <= accuracy_asked() / 2:
            break
        care = care._replace(tighter=care.tighter + 1)
    return replace(found, cycle=cycle)


def orbit_near(guess: Cycle, most_steps: int = MOST_STEPS) -> Rounds[Solution]:
    """With nothing else unknown than what the orbit chooses itself, and with its shortest period."""
    guess = yield from from_a_quiet_moment(guess)
    found = yield from close(guess, guess.own_unknown, (), most_steps)
    if (turns := own_repeats(found.cycle, _SAME_CYCLE)) == 1:
        return found
    return (yield from orbit_near(found.cycle.first_of(turns)))
