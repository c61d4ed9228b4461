"""Check a predicted rhythm on the full equations."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Rhythm, Stability, Status
from brian_events.experiment import Protocol, Rounds, Size, from_ms
from brian_events.orbits.single import NoOrbit, attempt
from brian_events.rhythms import Beginning, FreeRun, Model, Start, period_and_error, rhythm_in_brief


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

    circuit: Model
    rhythm: Start
    _: KW_ONLY
    max_duration: Quantity | None = None
    _run: FreeRun = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.on(self.circuit, self.rhythm)
        beginning.check_is_free("OrbitProtocol is for that")
        self._set(_run=FreeRun.of(beginning, max_duration=self.max_duration))

    def size(self) -> Size:
        return Size(1, 0.0)  # Its runs last as long as the rhythm needs.

    def rounds(self) -> Rounds[Stability]:
        beginning = self._run.beginning
        found = yield from attempt(beginning.orbit())
        orbit = None
        notes = []
        if isinstance(found, NoOrbit):
            notes.append(found.reason)
        elif beginning.stands_for(found):
            orbit = rhythm_in_brief(found)
            beginning = Beginning.on(self.circuit, orbit)
        else:
            notes.append("The nearest orbit is another rhythm.")

        (run,) = yield self._run.trials(state=(yield from beginning.state()), traced=False)
        period = from_ms(period_and_error(run)[0])
        if orbit is not None and orbit.stable:
            period = orbit.period  # That holds even where the run was too short to settle.
        elif period is None:
            notes.append(f"Started on the rhythm, the run ended as {run.verdict.status!r}.")
        else:
            notes.append(f"Started on the rhythm, the run ended at a period of {period / ms:.6g} ms.")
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
