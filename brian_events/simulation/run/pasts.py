"""Turn a state's past voltages into a trial's history on its own grid, and back."""

import numpy as np

from ...base.units import Floats
from ...models.neuron import form_of
from ..state_tables import States
from .cohort import SPARE_SAMPLES, Cohort


def histories_in(cohort: Cohort, memory: Floats) -> Floats:
    """A view of (..., remembered neuron, place on the grid, [voltage, rate]). They end the memory."""
    shape = len(cohort.layout.remembered), cohort.history_length, 2
    return memory[..., -shape[0] * shape[1] * 2 :].reshape(*memory.shape[:-1], *shape)


def _between(values: Floats, rises: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Hermite's cubic through evenly spaced samples along the last axis, and its rise from one to the next.

    SciPy's splines take ten times as long to set up, and this is needed for every trial.
    """
    before = places.astype(int).clip(0, values.shape[-1] - 2)
    x = places - before
    first = values[..., before]
    change = values[..., before + 1] - first
    first_rise = rises[..., before]
    last_rise = rises[..., before + 1]
    square = 3 * change - 2 * first_rise - last_rise
    cube = first_rise + last_rise - 2 * change
    return first + x * (first_rise + x * (square + x * cube)), first_rise + x * (2 * square + 3 * x * cube)


def rises_of(samples: Floats) -> Floats:
    """The derivative along the last axis, from one sample to the next; of fourth order away from the ends."""
    rises = np.gradient(samples, axis=-1, edge_order=2)
    rises[..., 2:-2] = (
        8 * (samples[..., 3:-1] - samples[..., 1:-3]) - samples[..., 4:] + samples[..., :-4]
    ) / 12
    return rises


def put_past(cohort: Cohort, states: States, memory: Floats) -> None:
    """Before the state's first sample, or where it has none, the voltage is taken to have stood still."""
    histories = histories_in(cohort, memory)
    steps = cohort.interval / cohort.cuts
    for rank, cell in enumerate(cohort.layout.remembered):
        if (name := cohort.structure.names[cell]) not in states.neurons:
            continue
        if not states.past.size:
            column = states.names.index(f"{name}.{form_of(cohort.structure.cells[cell].neuron).voltage}")
            histories[:, rank, :, 0] = states.values[:, [column]]
            continue
        for step in np.unique(steps):
            samples = states.past[steps == step, states.neurons.index(name)]
            places = samples.shape[1] - 1 + np.arange(-histories.shape[2], 0) * step / states.spacing_ms
            voltages, rises = _between(samples, rises_of(samples), np.maximum(places, 0))
            histories[steps == step, rank, :, 0] = voltages
            histories[steps == step, rank, :, 1] = np.where(places >= 0, rises, 0) * (1e3 / states.spacing_ms)


def past_of(cohort: Cohort, end: float, step: float, written: int, memory: Floats, now: Floats) -> Floats:
    """Given the grid's step and its count of points so far, and each neuron's present voltage.

    That also fills the past of a neuron that no synapse reads.
    """
    count = int(np.ceil(cohort.layout.delays[1] / cohort.spacing)) + SPARE_SAMPLES
    past = np.repeat(now[:, None], count + 1, axis=1)
    histories = np.roll(histories_in(cohort, memory), -written, axis=1)  # the oldest first
    oldest = written - histories.shape[1]
    places = (end + np.arange(-count, 0) * cohort.spacing) / step - oldest
    voltages, _ = _between(histories[..., 0], histories[..., 1] * (step / 1e3), places)
    past[cohort.layout.remembered, :-1] = voltages
    return past
