"""Warn of a synapse that does not do what its user will think."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
from brian2 import volt

from ..base.errors import warn
from ..base.memory import Key
from ..base.units import shown
from ..models.evaluation import evaluator
from ..models.neuron import form_of, numbers_of
from ..models.neuron_form import INPUT
from ..models.synapse import Synapse, is_preset
from ..models.value import structure_of
from .members import Cell
from .wiring import Wiring

_FAR_ABOVE_REST = 0.02  # volt; a shunting synapse lies nearer to the rest than this


def _takes_outward_current(cell: Cell) -> bool:
    """It is a matter of the equations, so one neuron stands for all of its structure."""
    return _lowers_the_voltage(Key(structure_of(cell.neuron), source=cell))


@lru_cache(maxsize=256)
def _lowers_the_voltage(structure: Key) -> bool:
    cell = structure.source
    form = form_of(cell.neuron)
    rate = next(e.expression for e in form.equations if e.name == form.voltage)
    state = np.array([cell.start[name] for name in form.states])
    with np.errstate(all="ignore"):
        without, with_input = (
            evaluator(form.equations, numbers_of(cell.neuron) | {INPUT: x}, [rate])(state)[0]
            for x in (0, 1e-6)
        )
    return bool(with_input < without)


def _excites(synapse: Synapse, rest: float) -> bool:
    """Whether a synapse that is called inhibitory would depolarise a neuron at this rest."""
    if synapse.name != "inhibitory" or synapse.parameters.dims.get("e_rev") is not volt.dim:
        return False
    return synapse.parameters.si["e_rev"] > rest + _FAR_ABOVE_REST


def _mistakes_at(cell: Cell, synapse: Synapse | None) -> Iterator[str]:
    """Without a synapse, the input is an injected current."""
    neuron = cell.neuron
    if neuron.voltage is None:
        return
    rest = cell.start[neuron.voltage]
    if (synapse is None or is_preset(synapse)) and _takes_outward_current(cell):
        yield (
            f"The neuron's {neuron.current} lowers its voltage, but stimuli and the built-in synapses "
            f"count inward current as positive. Write + {neuron.current} in d{neuron.voltage}/dt."
        )
    if synapse is not None and _excites(synapse, rest):
        yield (
            f"The inhibitory synapse has e_rev = {shown(synapse.parameters['e_rev'])}, far above the "
            f"neuron's rest at {1e3 * rest:.1f} mV, so it excites. Its defaults suit HodgkinHuxley, "
            "whose voltages are relative to the leak; set e_rev and v_th for your neuron."
        )


def warn_of_likely_mistakes(wiring: Wiring, with_currents: Iterable[int] = ()) -> None:
    """Each kind of neuron and synapse is looked at once, however many there are of it."""
    cells = {(wiring.cells[x.target].neuron, x.synapse): wiring.cells[x.target] for x in wiring.inputs}
    currents = {(wiring.cells[k].neuron, None): wiring.cells[k] for k in with_currents}
    messages: list[str] = []
    for (_, synapse), cell in (*cells.items(), *currents.items()):
        messages += _mistakes_at(cell, synapse)
    for name in filter(None, (x.form.stand_in for x in wiring.inputs)):
        messages.append(
            f"The synapse sums into {name!r}, which the neuron does not have, so it goes into its input. "
            "Name that input, or write I_syn without (summed)."
        )
    for message in dict.fromkeys(messages):
        warn(message)
