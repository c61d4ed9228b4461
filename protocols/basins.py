"""Start a circuit from many relative phases, and list the rhythms that it reaches."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Basins, Stimulus
from brian_events.experiment import Outcome, Protocol, Rounds, Size, State, Trials, checks, to_ms, together
from brian_events.rhythms import (
    Beginning,
    FreeRun,
    Model,
    Start,
    kinds_among,
    lags_and_counts,
    period_and_error,
    rhythm_of_run,
)
from brian_events.studies import spread_off_symmetries


@dataclass(frozen=True, eq=False)
class BasinProtocol(Protocol[Basins]):
    """Start a circuit's parts at many times from each other, as one batch, and count where it ends up.

    Parameters
    ----------
    circuit
        What to simulate.
    stimuli
        A `Stimulus` for each part, such as one kick for each ring. All but the first are delayed.
    span
        The delays cover 0 to this, which should be about one period.
    starts
        About how many to try: a grid for one or two delays, and else an even scatter.
    max_duration, start
        As for `CircuitProtocol`.

    Examples
    --------
    >>> node = Node(Synapse.inhibitory())
    >>> kicks = [Stimulus(0, node.synapse), Stimulus(1, node.synapse)]
    >>> basins = BasinProtocol(Circuit.of(Ring([node] * 2)), kicks, span=25 * ms, starts=4).run()
    >>> basins.table["status"].tolist()
    ['died', 'died', 'oscillating', 'oscillating']
    """

    circuit: Model
    stimuli: Iterable[Stimulus]
    span: Quantity
    starts: int = 64
    _: KW_ONLY
    max_duration: Quantity | None = None
    start: Start | None = None
    _run: FreeRun = field(init=False, repr=False)

    def __post_init__(self) -> None:
        stimuli = checks.sequence("stimuli", self.stimuli, Stimulus, "[Stimulus('a', s)]")
        if len(stimuli) < 2:
            raise ValueError("stimuli must be at least two, so that their relative times can vary.")
        checks.duration_ms("span", self.span)
        checks.integer("starts", self.starts, 1)
        run = FreeRun.of(Beginning.of(self.circuit, stimuli, self.start), max_duration=self.max_duration)
        if run.model.is_random:
            raise ValueError("A noisy circuit has no fixed basins; take the noise out.")
        self._set(stimuli=stimuli, _run=run)

    def size(self) -> Size:
        return Size(self.starts, to_ms(self.span))

    def _delays(self) -> np.ndarray:
        """For each start, that of each stimulus but the first."""
        return spread_off_symmetries(len(list(self.stimuli)) - 1, self.starts) * to_ms(self.span)

    def trials(self, state: State | None = None) -> Trials:
        first, *others = self.stimuli
        delayed = [
            replace(x, start=x.start + own * ms) for x, own in zip(others, self._delays().T, strict=True)
        ]
        run = replace(self._run, beginning=replace(self._run.beginning, stimuli=(first, *delayed)))
        return run.trials(traced=False, state=state, keep_state=True)

    def rounds(self) -> Rounds[Basins]:
        runs = yield self.trials((yield from self._run.beginning.state()))
        endings = yield from together([self._run.checked(run, traced=False) for run in runs])
        return self.analyze([ending.run for ending in endings])

    def analyze(self, outcomes: list[Outcome]) -> Basins:
        rhythms = [rhythm_of_run(run, run.verdict) for run in outcomes]
        numbers = iter(kinds_among(filter(None, rhythms)))
        # Runs without a rhythm end alike if they have the same status.
        kinds = [
            next(numbers) if x else str(run.verdict.status) for x, run in zip(rhythms, outcomes, strict=True)
        ]
        commonest_first = [kind for kind, _ in Counter(kinds).most_common()]
        endings = pd.DataFrame(map(_ending, outcomes))
        table = pd.DataFrame({f"delay_{k}_ms": delays for k, delays in enumerate(self._delays().T, start=1)})
        table["rhythm"] = [commonest_first.index(kind) for kind in kinds]
        table = table.join(endings).assign(error_ms=[period_and_error(run)[1] for run in outcomes])
        distinct = endings.iloc[[kinds.index(kind) for kind in commonest_first]].reset_index(drop=True)
        distinct.insert(0, "share", [kinds.count(kind) / len(kinds) for kind in commonest_first])
        return Basins(table=table, rhythms=distinct)


def _ending(run: Outcome) -> dict[str, Any]:
    period, _ = period_and_error(run)
    lags, counts = lags_and_counts(run)
    pattern = "" if np.isnan(period) else ":".join(f"{count:.3g}" for count in counts)
    row = {"status": run.verdict.status, "pattern": pattern, "period_ms": period}
    return row | {f"lag_{name}_ms": lag for name, lag in zip(run.circuit.neurons, lags, strict=True)}
