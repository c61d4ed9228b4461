"""Bounds on a request's size, which catch slips of units before they cost hours."""

from dataclasses import dataclass, field

from brian2 import Quantity, second

from . import checks


@dataclass(frozen=True)
class Limits:
    """The largest request that is accepted. Raise one with ``run(limits=Limits(...))``.

    Parameters
    ----------
    points
        Circuits simulated in one batch.
    duration
        Simulated time that one point needs at the least.
    steps
        Time steps, summed over all neurons, that one batch needs at the least.
    trace_bytes
        Memory for traces.
    file_bytes
        Size of a file to be read, unpacked.

    Examples
    --------
    >>> slow = EDFProtocol(Node(Synapse.inhibitory()), [12] * second)
    >>> slow.run(limits=Limits(duration=60 * second)).table["locking"].tolist()
    ['1:1']
    """

    points: int = 250_000
    duration: Quantity = field(default_factory=lambda: 30 * second)
    steps: int = 10**11
    trace_bytes: int = 10**9
    file_bytes: int = 2 * 10**9

    def __post_init__(self) -> None:
        checks.duration_ms("duration", self.duration)
        for name in ("points", "steps", "trace_bytes", "file_bytes"):
            checks.positive(name, checks.scalar(name, getattr(self, name), checks.DIMENSIONLESS))


def enforce_points(limits: Limits, count: int) -> None:
    enforce(limits, "points", count, "points", "Use a coarser grid.")


def enforce_duration(limits: Limits, time_ms: float) -> None:
    advice = "Are times in seconds instead of ms?"
    enforce(limits, "duration", time_ms / 1e3, "s of simulated time a point", advice)


def enforce(limits: Limits, name: str, needed: float, what: str, advice: str) -> None:
    allowed = float(getattr(limits, name))
    if needed > allowed:
        unit = " * second" if name == "duration" else ""
        raise ValueError(
            f"This needs about {needed:,.0f} {what}; the limit is {allowed:,.0f}. {advice} "
            f"To lift the limit, pass limits=Limits({name}={int(2 * needed):_}{unit})."
        )


def limits_or_default(limits: Limits | None) -> Limits:
    checks.instance("limits", limits, (Limits, type(None)), "a Limits(...)")
    return limits or Limits()
