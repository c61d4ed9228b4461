"""Start a circuit from many relative phases, and list the rhythms that it reaches."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Basins, Circuit, Status, Stimulus
from brian_events.analysis import wrapped
from brian_events.experiment import Outcome, Protocol, Rounds, Size, State, Trials, checks, to_ms, together
from brian_events.rhythms.starts import Start, state_from

from .circuit import CircuitProtocol, checked_ending, steady_rhythm

_SAME = 0.005  # of the period
_OFF_THE_GRID = 97  # a prime, so that the shift is no simple share of the span


def _spread(dimensions: int, count: int) -> np.ndarray:
    """About `count` points in the unit cube: a grid that holds the halves, or else a Sobol set."""
    from scipy.stats import qmc

    side = int(count ** (1 / max(dimensions, 1)) + 1e-9)
    if dimensions <= 2 or side % 2 == 0:
        return np.array(list(product(np.arange(side) / side, repeat=dimensions)))
    return qmc.Sobol(dimensions, scramble=False).random_base2(int(np.ceil(np.log2(count))))[:count]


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

    circuit: Circuit
    stimuli: Iterable[Stimulus]
    span: Quantity
    starts: int = 64
    _: KW_ONLY
    max_duration: Quantity | None = None
    start: Start | None = None

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "stimuli", checks.sequence("stimuli", self.stimuli, Stimulus, "[Stimulus('a', s)]")
        )
        if len(list(self.stimuli)) < 2:
            raise ValueError("stimuli must be at least two, so that their relative times can vary.")
        checks.duration_ms("span", self.span)
        checks.integer("starts", self.starts, 1)
        if (
            CircuitProtocol(self.circuit, self.stimuli, start=self.start, max_duration=self.max_duration)
            .trials()
            .is_random
        ):
            raise ValueError("A noisy circuit has no fixed basins; take the noise out.")

    def size(self) -> Size:
        return Size(self.starts, to_ms(self.span))

    def _delays(self) -> np.ndarray:
        shares = _spread(len(list(self.stimuli)) - 1, self.starts)
        # Off the exact symmetries, where an unstable rhythm would last for ever.
        return (shares + np.arange(1, shares.shape[1] + 1) ** 0.5 / _OFF_THE_GRID) * to_ms(self.span)

    def trials(self, state: State | None = None) -> Trials:
        first, *others = self.stimuli
        delayed = [
            replace(x, start=x.start + delays * ms)
            for x, delays in zip(others, self._delays().T, strict=True)
        ]
        return CircuitProtocol(self.circuit, [first, *delayed], max_duration=self.max_duration).trials(
            traced=False, state=state, keep_state=True
        )

    def rounds(self) -> Rounds[Basins]:
        runs = yield self.trials((yield from state_from(self.circuit, self.start)))
        protocol = CircuitProtocol(self.circuit, self.stimuli, max_duration=self.max_duration)
        endings = yield from together([checked_ending(protocol, run, traced=False) for run in runs])
        return self.analyze([ending.run for ending in endings])

    def analyze(self, outcomes: list[Outcome]) -> Basins:
        rows, kinds = [], list[dict[str, Any]]()
        for delays, run in zip(self._delays(), map(steady_rhythm, outcomes), strict=True):
            lags = {
                f"lag_{name}_ms": lag
                for name, lag in zip(run.table["neuron"], run.table["lag_ms"], strict=True)
            }
            row = {
                "status": run.status,
                "pattern": run.pattern or "",
                "period_ms": run.findings["period_ms"],
            } | lags
            if (kind := next((k for k, other in enumerate(kinds) if _alike(row, other)), None)) is None:
                kind, kinds = len(kinds), [*kinds, row]
            starts = {f"delay_{k + 1}_ms": delay for k, delay in enumerate(delays)}
            rows.append(starts | {"rhythm": kind} | row | {"error_ms": run.findings["error_ms"]})
        table = pd.DataFrame(rows)
        shares = table["rhythm"].value_counts(normalize=True)
        rhythms = pd.DataFrame([{"share": share} | kinds[k] for k, share in shares.items()])
        table["rhythm"] = table["rhythm"].map({old: new for new, old in enumerate(shares.index)})
        return Basins(table=table, rhythms=rhythms)


def _alike(a: dict[str, Any], b: dict[str, Any]) -> bool:
    if (a["status"], a["pattern"]) != (b["status"], b["pattern"]) or a["status"] != Status.OSCILLATING:
        return a["status"] == b["status"] != Status.OSCILLATING
    lags = np.nan_to_num([a[name] - b[name] for name in a if name.startswith("lag_")])
    return bool(
        max(abs(a["period_ms"] - b["period_ms"]), np.abs(wrapped(lags, a["period_ms"])).max())
        < _SAME * a["period_ms"]
    )
