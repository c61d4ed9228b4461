"""The words in results' status columns, each with what it claims and what to do next."""

from enum import StrEnum
from typing import Self


class Status(StrEnum):
    """A result's verdict. A member is a string too, so ``run.status == "died"`` works.

    An N:M pattern such as "3:2", and an ePRC's words with "nominal" or "downstream", are plain strings.

    Attributes
    ----------
    meaning
        What the word claims.
    advice
        What to do next; empty if all is well.

    Examples
    --------
    >>> Status("unsettled").advice
    "Let it run for longer; the result's notes name the argument."
    """

    meaning: str
    advice: str

    def __new__(cls, word: str, meaning: str = "", advice: str = "") -> Self:
        member = str.__new__(cls, word)
        member._value_ = word
        member.meaning = meaning
        member.advice = advice
        return member

    def __repr__(self) -> str:
        return repr(self.value)

    # Any run
    OK = "ok", "The value was obtained."
    UNSETTLED = (
        "unsettled",
        "The response or the rhythm still changed when the run reached its limit.",
        "Let it run for longer; the result's notes name the argument.",
    )
    DIVERGED = "diverged", "The integration failed.", "Check the model's signs, and leave out dt and method."
    STIFF = (
        "too stiff",
        "A variable relaxes so fast that our explicit steps cannot keep up. The notes name it.",
        "Keep the model out of that range, or bound that variable's rate with clip.",
    )
    UNRESOLVED = (
        "unresolved",
        "The kind of response depends on the step, even at the finest.",
        "The point lies on a border; move it a little.",
    )
    NO_REST = "no resting state", "The neuron is not excitable at these values.", "Lower its bias current."
    FAILED = "failed", "In a sweep, the protocol has no answer at these values.", "See the column reason."
    AT_REST = "at rest", "Nothing moved at the end of the run."
    ACTIVE = "active", "The node still moved at the end of the run.", "Run for longer to see the end."

    # A response to periodic input
    LOCKED = "1:1", "Each input has one output. Only this has an onset."
    SILENT = "silent", "The neuron had no event in the second half of the run.", "Look at its trace."
    SLIPS = "phase slips", "The outputs repeat in no pattern of up to 12.", "Use a longer period."
    SELF_FIRING = "self-firing", "The neuron goes on firing without input.", "Measure it with PRCProtocol."
    NO_SOURCE = (
        "source not locked",
        "Under Spike, a node before the measured one failed.",
        "Give Spike another pulse, or other nodes as before.",
    )
    NO_CHAIN = (
        "chain unsettled",
        "Under Spike, the delay keeps changing from node to node, as where spike counts alternate.",
        "Use PredictionProtocol on the ring itself.",
    )
    LOST = (
        "lost",
        "No locked state was found, although the search began with a stronger drive or at the free rhythm.",
        "One may still exist; ContinuationProtocol follows one from where it is known.",
    )
    NOT_TRIED = "not tried", "The node locks from rest, so no other start was needed."
    TOO_FEW = "too few events", "There are too few events to judge.", "Record or run for longer."
    INTERMITTENT = "intermittent", "The node fails at random.", "See response_probability."
    DISAGREE = "trials disagree", "Recordings of one period differ in kind.", "Analyse them one by one."
    NOT_LOCKED = "not locked 1:1", "The cell has no one phase in each cycle.", "For bursts, pass gap."

    # A perturbed event
    ADDED = "event added", "The perturbation added an output.", "Weaken it."
    ABOLISHED = "event abolished", "The perturbation removed an output.", "Weaken it."
    REPLACED = (
        "event replaced",
        "The only output came before the input, so the perturbation evoked it.",
        "Weaken it.",
    )
    NO_NOMINAL = (
        "no nominal event",
        "The node does not answer even without the perturbation.",
        "Strengthen its drive.",
    )
    SEVERAL_NOMINAL = (
        "several nominal events",
        "The node answers several times even without the perturbation.",
        "Give it a Burst detector.",
    )

    SWITCHED = "switched", "The perturbation took the circuit to another rhythm.", "See new_period_ms."
    NO_PERIOD = (
        "no period",
        "After the perturbation the events no longer repeat.",
        "Run it with CircuitProtocol.",
    )
    NO_CURRENT = "no input current", "The neuron has no input for a charge.", "Name one, as in current='I'."

    # A circuit left to itself
    OSCILLATING = "oscillating", "The events repeat with a steady period."
    DIED = "died", "The activity ended at a stable rest.", "PredictionProtocol tries many other starts."
    SUBTHRESHOLD = (
        "subthreshold",
        "There are no more events, but the circuit keeps moving.",
        "Look at its traces; a Threshold with a lower level marks a smaller wave.",
    )
    TONIC = (
        "tonic",
        "The neuron spikes on without the pause that its Burst detector awaits, so its spikes count.",
        "Shorten the gap, if you expected bursts.",
    )
    ON_ITS_WAY = (
        "input on its way",
        "A neuron has not fired lately, but activity may not have reached it along the delays yet.",
        "Run for longer.",
    )
    QUASI_PERIODIC = (
        "quasi-periodic",
        "The neurons keep pace, but their intervals swing with a second period. No chaos was seen.",
        "Raise max_duration to rule out a long pattern. ContinuationProtocol finds where the swing begins.",
    )
    IRREGULAR = (
        "irregular",
        "The intervals never repeat, and a tiny nudge grows until it changes them all.",
        "Draw the events.",
    )

    # A forced rhythm
    ENTRAINED = "locked", "The lag is steady."
    DRIFTING = (
        "drifting",
        "The neurons keep periods of their own. Or a forced ring slipped by 2.5 cycles, or by 1.25 at the "
        "end; the way to a stable lag can take up to one.",
        "A circuit's table has each neuron's period. LockingProtocol gives a ring's range of locking.",
    )
    EXTINGUISHED = "extinguished", "The perturbation stopped the rhythm.", "Weaken it, or time it otherwise."
    ALTERNATING = (
        "alternating",
        "The ring keeps pace, but its lag goes round several values.",
        "OrbitProtocol finds that longer cycle.",
    )
    NO_INPUT = "no input event", "The node had no input near this perturbation, which so has no lag."
    HAS_HOLES = "has holes", "Some mismatches between the two borders have no stable lag.", "See ranges."
    NO_STABLE_LAG = "no stable lag", "No stable locked state was found at this strength.", "See its Locking."
    SIMULATED = "simulated", "In older files, a lag that was reached by simulation.", "Repeat the run."

    # A search
    FOUND = "found", "There is at least one rhythm."
    NONE_FOUND = (
        "none found",
        "No start led to a rhythm, which does not prove that there is none.",
        "The notes say what was tried; give other starts or periods.",
    )
    NO_RHYTHM = (
        "no rhythm",
        "The eDFs allow no rhythm where they were measured; or a ring that was to be forced does not run.",
        "PredictionProtocol searches the full equations.",
    )
    TOO_NARROW = (
        "range too narrow",
        "A rhythm could lie where no eDF was measured.",
        "Measure where the notes say.",
    )
    NOT_JOINED = (
        "not joined",
        "The circuit's parts are not joined, so they have no common period.",
        "See parts.",
    )
    OUT_OF_REACH = "out of reach", "The circuit is too large to search.", "Give OrbitProtocol a start."
    MISSED = (
        "target missed",
        "The closest gait that was found misses a target or the margin. A better one may exist.",
        "Widen the bounds that bind, or free further parameters.",
    )
    CONFIRMED = "confirmed", "A simulation of the design meets the target."
    NOT_CONFIRMED = "not confirmed", "A simulation of the design misses the target.", "See the notes."
    UNREACHABLE = (
        "unreachable",
        "No value that was tried within the bounds meets the target.",
        "See reachable.",
    )

    # The stability of a rhythm
    STABLE = "stable", "Every multiplier lies inside the unit circle, by more than its error."
    UNSTABLE = "unstable", "A multiplier lies outside the unit circle.", "A run will leave this rhythm."
    UNDETERMINED = (
        "undetermined",
        "The largest multiplier cannot be told from 1, or the curves are too steep to estimate it.",
        "For an estimate use StabilityProtocol. An orbit may lie at a bifurcation, or in a family.",
    )

    # Special points of a branch
    FOLD = "fold", "The branch turns back, and a multiplier passes through +1 or an eigenvalue through 0."
    PERIOD_DOUBLING = "period doubling", "A multiplier passes through -1.", "Start a new branch from it."
    TORUS = (
        "torus",
        "Two complex multipliers cross the unit circle.",
        "Expect a second, slow period beyond it.",
    )
    SYMMETRY_BREAKING = (
        "symmetry breaking",
        "A multiplier passes through +1 without a turn, on a rhythm in which like neurons fire alike.",
        "Start a new branch from it.",
    )
    BRANCH_POINT = (
        "branch point",
        "A multiplier passes through +1 without a turn, and no symmetry was seen.",
        "Try to start a new branch from it.",
    )
    BORDER_COLLISION = (
        "border collision",
        "A multiplier jumps across the unit circle, as where two events swap their order.",
    )
    HOPF = (
        "Hopf",
        "Two complex eigenvalues of a rest state cross the imaginary axis, and a small orbit is born.",
    )
    HOMOCLINIC = "homoclinic", "The period grows without bound, as the orbit runs into one saddle."
    SNIC = "SNIC", "The period grows without bound, as a fold of rest states appears on the orbit."
    NOT_IDENTIFIED = (
        "not identified",
        "The stability changes here, but the test of no known bifurcation holds.",
        "Follow this stretch with narrower bounds.",
    )
    EVENT_GAINED = "event gained", "Beyond this point a neuron has a further spike in each cycle."
    EVENT_LOST = "event lost", "Beyond this point a neuron has one spike less in each cycle."

    # Why Newton's method or a branch stops
    NOT_CONVERGED = "not converged", "Newton's method found no orbit near its guess.", "Give a closer start."
    AT_BOUND = "bound reached", "The branch goes on beyond the bounds.", "Widen them."
    CLOSED_LOOP = "closed loop", "The branch came back to its start."
    MEETS_BRANCH = (
        "meets another branch",
        "The branch ends on one with more symmetry or half its period, or on one that is listed already.",
    )
    STABILITY_LOST = "stability lost", "The branch was followed only while it was stable."
    TOO_UNSTABLE = "too unstable", "A multiplier grew beyond what differences between trials can resolve."
    PERIOD_TOO_LONG = (
        "period too long",
        "The orbit lingers and its period grows while the parameter stands still. The end was not "
        "identified: the tests of a homoclinic orbit and of a SNIC both failed.",
    )
    REACHES_THRESHOLD = "threshold reached", "Beyond this point a neuron would spike, and so could not rest."
    CORNER = "corner", "The curve of one bifurcation ends on that of another."
    OPEN = (
        "open",
        "The border goes on here, but it could not be followed.",
        "The notes say why. Begin elsewhere, or map that part with a Sweep.",
    )
    TOO_MANY_POINTS = (
        "too many points",
        "The branch has used up max_points.",
        "Raise it, or go on from its end.",
    )


# These do not tell whether the node locks.
UNKNOWN = (
    Status.NO_CHAIN,
    Status.UNSETTLED,
    Status.DIVERGED,
    Status.UNRESOLVED,
    Status.NO_SOURCE,
    Status.TOO_FEW,
)

# These have a period.
RHYTHMIC = (Status.OSCILLATING, Status.TONIC)

# Each member is also a name of this module, as in `status.DIED`.
globals().update(Status.__members__)
