"""Refuse by name the synapses that could only be run as something else than what was written."""

from collections.abc import Iterable, Sequence

from ..models import equations as eq
from ..models.circuit import Circuit
from ..models.neuron import Neuron, form_of
from ..models.neuron_form import NeuronForm
from ..models.synapse_form import POST, SOURCE, Pathway, as_written, slot_of
from .members import Input


def _only_adds_to(name: str, statements: Iterable[eq.Statement]) -> bool:
    """Whether the statements use this variable in no other way than by += or -=."""
    for changed, value in statements:
        is_sum = changed == name and value.startswith((f"{name} + (", f"{name} - ("))
        if (changed == name and not is_sum) or name in eq.names_in(value[len(name) :] if is_sum else value):
            return False
    return True


def _check_order(pathway: Pathway, spiking: NeuronForm, prefixes: list[str]) -> None:
    """Brian2 runs a pathway without delay before the reset, and a plain group of ours after it."""
    for name in spiking.states:
        for own in (prefix + slot_of(spiking, name) for prefix in prefixes):
            in_reset = any(name in eq.names_in(f"{changed} {value}") for changed, value in spiking.reset)
            commute = _only_adds_to(name, spiking.reset) and _only_adds_to(own, pathway.statements)
            if own in dict(pathway.statements) and in_reset and not commute:
                raise ValueError(
                    f"The pathway {pathway.name!r} changes {as_written(own)} at the moment at which that "
                    "neuron's reset uses it. Give the pathway a delay, or move the statement into the reset."
                )


def _check_source(x: Input, label: str) -> None:
    form = x.form
    used = [as_written(SOURCE + slot) for slot in form.source_slots]
    used += [f"{one.parameter or 'the input'}_pre" for one in form.sums if one.onto_source]
    if (used and x.source is None) or (x.stimulus is not None and form.is_graded and not form.takes_pulses):
        fault = f"uses {used[0]}" if used else "does not use v_pre"
        raise ValueError(
            f"{label} {fault}, so a stimulus cannot stand in for its source. Give it a source in a Circuit, "
            "and start that with initial= or a Stimulus that has a synapse of its own."
        )
    if used and form.is_graded and x.delay:
        raise ValueError(
            f"{label} uses {used[0]} and has a delay, but only a voltage can be delayed. Move that "
            "variable's equation into the synapse, or take the delay out."
        )


def check_inputs(circuit: Circuit, inputs: Sequence[Input]) -> None:
    names = list(circuit.neurons)
    summed = {
        (x.source if one.onto_source else x.target, f"p_{one.parameter}")
        for x in inputs
        for one in x.form.sums
    }
    for x in inputs:
        label = f"The synapse onto {names[x.target]!r}"
        _check_source(x, label)
        for cell, prefix, slots in ((x.target, POST, x.form.slots), (x.source, SOURCE, x.form.source_slots)):
            if read := [as_written(prefix + slot) for slot in slots if (cell, slot) in summed]:
                raise ValueError(
                    f"{label} reads {read[0]}, into which synapses sum at that very moment. Let it read a "
                    "state variable."
                )


def check_needs_no_order(neurons: Sequence[Neuron], inputs: Sequence[Input]) -> None:
    """For `to_brian`, whose groups hear a spike only after its reset."""
    for x in inputs:
        for pathway, (cell, delay) in zip(x.form.pathways, x.arrivals, strict=True):
            if cell is not None and not delay and neurons[cell].reset:
                prefixes = [prefix for prefix, own in ((SOURCE, x.source), (POST, x.target)) if own == cell]
                _check_order(pathway, form_of(neurons[cell]), prefixes)
