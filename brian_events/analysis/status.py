"""The words in results' status columns. docs/method.md says what each claims."""

OK = "ok"
UNSETTLED, DIVERGED, UNRESOLVED = "unsettled", "diverged", "unresolved"

# A response to periodic input
LOCKED, SILENT, SLIPS, SELF_FIRING = "1:1", "silent", "phase slips", "self-firing"
NO_SOURCE, TOO_FEW, NO_REST = "source not locked", "too few events", "no resting state"
INTERMITTENT, DISAGREE = "intermittent", "trials disagree"
NO_CHAIN, LOST, NOT_TRIED = "chain unsettled", "lost", "not tried"
# These do not tell whether the node locks.
UNKNOWN = (NO_CHAIN, UNSETTLED, DIVERGED, UNRESOLVED, NO_SOURCE, TOO_FEW)

# A perturbed event
ADDED, ABOLISHED, REPLACED, NO_NOMINAL = (
    "event added",
    "event abolished",
    "event replaced",
    "no nominal event",
)

# A circuit left to itself
OSCILLATING, DIED, IRREGULAR, NO_RHYTHM = "oscillating", "died", "irregular", "no rhythm"

STABLE, UNSTABLE, UNDETERMINED = "stable", "unstable", "undetermined"

# A forced rhythm
ENTRAINED, DRIFTING, EXTINGUISHED, ALTERNATING = "locked", "drifting", "extinguished", "alternating"

# The end of a stimulated run
AT_REST, ACTIVE = "at rest", "active"
SIMULATED = "simulated"
