"""Check a predicted rhythm on the full equations."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Circuit, Rhythm, Ring, Stability, Status
from brian_events.experiment import Protocol, Rounds, Size, checks, from_ms
from brian_events.orbits.search.starts import orbit_from
from brian_events.orbits.single.cycles import NoOrbit, System, attempt
from brian_events.orbits.single.newton import Solution
from brian_events.rhythms.reading import rhythm_of
from brian_events.rhythms.starts import Start, check_is_steady, check_start, is_like, known_from, state_from

from .circuit import CircuitProtocol


@dataclass(frozen=True, eq=False)
class StabilityProtocol(Protocol[Stability]):
    """Close a predicted rhythm as an orbit, and give its largest Floquet multiplier.

    The circuit is also run from just beside the orbit, to show where it then goes.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring`.
    rhythm
        From `predict_ring` or `PredictionProtocol`; or an orbit or a run.
    max_duration
        Of that run, as for `CircuitProtocol`.

    Examples
    --------
    >>> node = Node(Synapse.inhibitory())
    >>> (estimate,) = predict_ring([EDFProtocol(node, np.linspace(40, 60, 11) * ms).run()] * 4)
    >>> checked = StabilityProtocol(Ring([node] * 4), estimate).run()
    >>> checked.status, round(float(checked.orbit.period / ms), 2)
    ('stable', 51.35)
    """

    circuit: Circuit | Ring
    rhythm: Start
    _: KW_ONLY
    max_duration: Quantity | None = None

    def __post_init__(self) -> None:
        checks.instance("circuit", self.circuit, (Circuit, Ring), "a Circuit or a Ring")
        check_start(self.circuit, self.rhythm, "rhythm", needed=True)
        check_is_steady(self.circuit)
        CircuitProtocol(self.circuit, max_duration=self.max_duration)

    def size(self) -> Size:
        return Size(1, 0.0)  # its runs last as long as the rhythm needs

    def rounds(self) -> Rounds[Stability]:
        system = System.fixed(Circuit.of(self.circuit))
        found = yield from attempt(orbit_from(system, start=known_from(self.circuit, self.rhythm)))
        orbit = (
            rhythm_of(found) if isinstance(found, Solution) and is_like(self.rhythm, found.cycle) else None
        )
        state = yield from state_from(self.circuit, orbit or self.rhythm)
        (run,) = yield CircuitProtocol(self.circuit, max_duration=self.max_duration).trials(
            state=state, traced=False
        )
        period = from_ms(run.verdict.times_ms[0]) if run.verdict.status == Status.OSCILLATING else None
        notes = []
        if orbit is None:
            notes.append(
                found.reason if isinstance(found, NoOrbit) else "The nearest orbit is another rhythm."
            )
        if orbit is not None and orbit.stable:
            period = orbit.period  # even where the run was too short to settle
        else:
            ending = (
                f"as {run.verdict.status!r}" if period is None else f"at a period of {period / ms:.6g} ms"
            )
            notes.append(f"Started on the rhythm, the run ended {ending}.")
        intervals = np.diff(next((x for x in run.events_ms if len(x)), np.empty(0)))
        return Stability(
            table=pd.DataFrame({"cycle": np.arange(len(intervals)), "period_ms": intervals}),
            status=Status.UNDETERMINED if orbit is None else orbit.stability,
            multiplier=np.nan if orbit is None else orbit.multiplier,
            period=period,
            orbit=orbit,
            estimate=self.rhythm if isinstance(self.rhythm, Rhythm) else None,
            notes=tuple(notes),
        )
