"""Read a noisy run as a recording is read. Times are in ms."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms

from ..analysis.recorded.rhythm import PAUSE, lifetime, with_spread
from ..analysis.status import Status
from ..base.units import Floats, Indices, ms_or_nan
from ..experiment import Outcome
from ..models.detectors import Burst
from ..results.circuits import CircuitRun
from ..results.recorded import measure_rhythm
from ..results.runs import RingRun
from .noisy_cycles import FEWEST, SETTLING, cycle_marks, cycles_to_settle

_FEWEST_TO_GO_ON = 3  # events after a break; fewer are strays
# A neuron slips if it is off its count in this share of the cycles. One with too few events may merely skip,
# unless its phase scatters by this much. Both are hand-picked.
_SLIPS_IN, _SLIPS_BY = 0.05, 0.1
_BEFORE_THE_BREAK = "The values are those of the cycles before the rhythm broke off."
_IF_IT_BURSTS = (
    "If the pauses lie between bursts, give the neuron a Burst detector, so that each is one event."
)


def bursts_in(run: Outcome, neuron: int) -> tuple[Floats, Floats]:
    """The first and the last spike of each."""
    starts = run.events_ms[neuron]
    spikes = run.spikes_ms[neuron]
    next_firsts = np.append(spikes.searchsorted(starts[1:]), len(spikes))[: len(starts)]
    return starts, spikes[next_firsts - 1]


def _trains_of(run: Outcome) -> tuple[list[np.ndarray], list[int]]:
    """Each neuron's events, or its spikes if it is tonic; and which are."""
    trains = list(run.events_ms)
    tonic = []
    halfway = run.duration_ms / 2
    for k, spikes in enumerate(run.spikes_ms):
        if (spikes > halfway).any() and not (trains[k] > halfway).any():
            trains[k] = spikes
            tonic.append(k)
    return trains, tonic


def _reference(trains: list[np.ndarray], duration: float) -> int:
    """The first neuron that keeps firing, or else the first that fired for a while."""
    fired = [k for k, x in enumerate(trains) if len(x) >= FEWEST]
    lasting = [k for k in fired if _goes_on(trains[k], duration)]
    return (lasting or fired or [0])[0]


def _as_recorded(
    run: Outcome, neuron: int, tonic_spikes: np.ndarray | None, until: float, chosen: Indices
) -> Any:
    """A neuron's events as `measure_rhythm` takes them. One that never pauses counts by its spikes."""
    if tonic_spikes is not None:
        return tonic_spikes[chosen][tonic_spikes[chosen] <= until] * ms
    starts, ends = (times[chosen] for times in bursts_in(run, neuron))
    kept = starts <= until
    if isinstance(list(run.circuit.detectors.values())[neuron], Burst):
        return starts[kept] * ms, ends[kept] * ms
    return starts[kept] * ms


def _shares_in_bursts(run: Outcome, neuron: int, cycles: pd.DataFrame) -> Floats:
    """Of each of these cycles."""
    borders = np.column_stack(bursts_in(run, neuron)).ravel()
    is_within = np.arange(len(borders)) % 2  # for the stretch that ends at each border
    time_so_far = np.cumsum(np.diff(borders, prepend=0) * is_within)
    begins, lengths = cycles[["time_ms", "period_ms"]].to_numpy().T
    before, after = np.interp([begins, begins + lengths], borders, time_so_far)
    return (after - before) / lengths


def _count_all_bursts(run: Outcome, table: pd.DataFrame, cycles: pd.DataFrame) -> None:
    """A recording's duty cycle is that of one burst. Here a cycle can hold several, or truly none."""
    for neuron in table.index[table["duty_cycle"].notna()] if "duty_cycle" in table else ():
        is_own = cycles["neuron"] == table.at[neuron, "neuron"]
        cycles.loc[is_own, "duty_cycle"] = _shares_in_bursts(run, neuron, cycles[is_own])
        for name, value in with_spread("duty_cycle", "", cycles["duty_cycle"][is_own]).items():
            table.at[neuron, name] = value


def _goes_on(train: Floats, until: float) -> bool:
    """Whether its silence at the end is like its earlier pauses, as in a Poisson train."""
    return len(train) >= _FEWEST_TO_GO_ON and bool(until - train[-1] <= PAUSE * np.diff(train).max())


def _fate(run: Outcome, trains: list[np.ndarray], starts: Floats, ended: float | None) -> Status:
    if ended is None:
        return Status.OSCILLATING
    if any(_goes_on(train[train > ended], run.duration_ms) for train in trains):
        return Status.INTERMITTENT
    # A slow cell is silent for long between its events, and so is one that adapts.
    wait = np.diff(starts, prepend=0).max(initial=0) if len(starts) < _FEWEST_TO_GO_ON else 0.0
    if run.duration_ms - ended > PAUSE * max(wait, run.slowest_ms):
        return Status.DIED
    return Status.TOO_FEW if len(starts) < FEWEST else Status.UNSETTLED


def _events_for_a_mark(train: Floats, marks: Indices, cycles: Any) -> float:
    steady = marks[(cycles["time_ms"].min() <= train[marks]) & (train[marks] <= cycles["time_ms"].max())]
    return float(np.diff(steady).mean()) if len(steady) > 1 else 1.0


def _measured(cells: dict[str, Any]) -> CircuitRun:
    """Without the cycles in which it still settles. A simulation misses no event, so none is cleaned away."""
    result = measure_rhythm(cells, skip=SETTLING, clean=False)
    assert result.cycles is not None
    series = result.cycles.pivot(index="cycle", columns="neuron", values=["period_ms", "lag_ms"])
    if len(series) < 2 * FEWEST or not (more := cycles_to_settle(series.to_numpy())):
        return result
    return measure_rhythm(cells, skip=SETTLING + more, clean=False)


def _mark_the_loose(table: pd.DataFrame, cycles: pd.DataFrame, reference: str) -> tuple[str, ...]:
    """Neurons that slip have no lag. Returns a note on them."""
    with_too_many = table["neuron"].map((cycles["events"] > 1).groupby(cycles["neuron"]).mean())
    has_too_few = table["events_per_cycle"] < 1 - _SLIPS_IN
    slips = (with_too_many > _SLIPS_IN) | (has_too_few & (table["phase_sd"] > _SLIPS_BY))
    table.loc[slips, "status"] = Status.NOT_LOCKED
    table.loc[slips, ["lag_ms", "phase", "lead_ms"]] = np.nan
    if not (table["status"] == Status.NOT_LOCKED).any():
        return ()
    return (f"Not all neurons keep in step, so the period is that of {reference} and not of the circuit.",)


def _stopped(trains: list[np.ndarray], reference: int, duration: float) -> list[int]:
    """The other neurons that fired for a while, and then fell silent."""
    fired = [k for k, train in enumerate(trains) if k != reference and len(train) >= FEWEST]
    return [k for k in fired if not _goes_on(trains[k], duration)]


def noisy_rhythm(run: Outcome) -> CircuitRun:
    """Read as a recording is, for as long as the rhythm lasted."""
    names = list(run.circuit.neurons)
    trains, tonic = _trains_of(run)
    reference = _reference(trains, run.duration_ms)
    chosen = cycle_marks(trains, reference, run.duration_ms)
    starts = trains[reference][chosen[reference]]
    ended = lifetime(starts, run.duration_ms)
    until = np.inf if ended is None else ended
    status = _fate(run, trains, starts, ended)
    survival = max(until, 0) * ms if status in (Status.DIED, Status.INTERMITTENT) else None
    hints = (_IF_IT_BURSTS,) if status == Status.INTERMITTENT else ()
    if (starts <= until).sum() < FEWEST:
        word = Status.TOO_FEW if ended is None else status
        table = pd.DataFrame(
            {"neuron": names, "lag_ms": np.nan, "phase": np.nan, "events_per_cycle": np.nan, "status": word}
        )
        return CircuitRun(
            table=table, status=word, period=None, survival=survival, cycles=pd.DataFrame(), notes=hints
        )

    notes: tuple[str, ...] = () if ended is None else (_BEFORE_THE_BREAK,)
    for k in _stopped(trains, reference, run.duration_ms) if ended is None else ():
        chosen[k] = chosen[k][:0]
        notes += (f"{names[k]} fell silent at {trains[k][-1]:.6g} ms, while the rhythm went on.",)
    reference_first = sorted(range(len(names)), key=lambda k: k != reference)
    cells = {
        names[k]: _as_recorded(run, k, trains[k] if k in tonic else None, until, chosen[k])
        for k in reference_first
    }
    result = _measured(cells)
    table = result.table.set_index("neuron").loc[names].reset_index()
    assert result.cycles is not None
    _count_all_bursts(run, table, result.cycles)
    notes += _mark_the_loose(table, result.cycles, names[reference])
    table["events_per_cycle"] *= [
        _events_for_a_mark(train, own, result.cycles) for train, own in zip(trains, chosen, strict=True)
    ]
    table.loc[tonic, "status"] = Status.TONIC
    return replace(
        result,
        table=table,
        status=Status.TONIC if ended is None and reference in tonic else status,
        survival=survival,
        notes=result.notes + notes + hints,
    )


def _mean_delays(run: Outcome, rhythm: CircuitRun) -> Floats:
    """For each node of a ring, the mean and the standard deviation over the rhythm's cycles."""
    delays = np.full((len(run.events_ms), 2), np.nan)
    if rhythm.cycles is None or rhythm.period is None or rhythm.table["events_per_cycle"][0] > 1:
        return delays
    first, last = rhythm.cycles["time_ms"].agg(["min", "max"])
    for k, outputs in enumerate(run.events_ms):
        inputs = run.events_ms[k - 1]
        own = outputs[(first <= outputs) & (outputs <= last)]
        latest_inputs = np.append(np.nan, inputs)[inputs.searchsorted(own)]
        delays[k] = pd.Series(own - latest_inputs).agg(["mean", "std"])
    return delays


def noisy_ring(result: RingRun, run: Outcome) -> RingRun:
    """The result of this run, with means in place of its steady values."""
    rhythm = noisy_rhythm(run)
    means, spreads = _mean_delays(run, rhythm).T
    period = ms_or_nan(rhythm.period)
    released = result.table.drop(columns=["lag_ms", "events_per_cycle"])
    table = released.assign(delay_ms=means, phase=means / period, status=rhythm.status, delay_sd_ms=spreads)
    has_delays = np.isfinite([means, spreads]).all()
    shared = ("status", "period", "error", "jitter", "survival", "notes")
    return replace(
        result,
        table=table.join(rhythm.table[["lag_ms", "events_per_cycle"]]),
        delays=means * ms if has_delays else None,
        waves=round(means.sum() / period) if has_delays else None,
        state=None if rhythm.period is None else run.state,
        **{name: getattr(rhythm, name) for name in shared},
    )
