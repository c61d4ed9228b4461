"""Find the variables that a run is asked to trace, beside each neuron's voltage and input."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from brian2.units.fundamentalunits import Dimension

from ..models.equations import Equation
from ..models.neuron import form_of
from ..models.neuron_form import IDLE
from ..models.value import unknown_name
from .structure import Structure

_SYNAPSE = "synapse"
_NEURON = "neuron"
STIMULUS_OWNERS = ("stimulus", "perturbation")


class Traced(NamedTuple):
    """One variable of one member. It is listed in the rows of a cell: a synapse's in its target's."""

    label: str  # as it was asked for
    cell: int
    input: int | None  # None for the neuron's own
    variable: str
    dim: Dimension


class _Offer(NamedTuple):
    owners: tuple[str, ...]  # the last one picks it alone
    cell: int
    input: int | None
    dims: dict[str, Dimension]


def _dims(equations: tuple[Equation, ...]) -> dict[str, Dimension]:
    return {e.name: e.dim for e in equations if not e.name.startswith("ev_") and e.name != IDLE}


def _offers(structure: Structure) -> Iterator[_Offer]:
    for k, (name, cell) in enumerate(zip(structure.names, structure.cells, strict=True)):
        form = form_of(cell.neuron)
        yield _Offer((_NEURON, name), k, None, dict(form.parameters) | _dims(form.equations))
    seen: dict[str, int] = {}
    for k, x in enumerate(structure.inputs):
        dims = dict(x.form.parameters) | _dims(x.form.equations)
        if x.connection is None:
            yield _Offer(STIMULUS_OWNERS, x.target, k, dims)
            continue
        pair = f"{'' if x.source is None else structure.names[x.source]}->{structure.names[x.target]}"
        seen[pair] = seen.get(pair, 0) + 1
        yield _Offer((_SYNAPSE, pair if seen[pair] == 1 else f"{pair}#{seen[pair]}"), x.target, k, dims)


def _having(offers: list[_Offer], label: str) -> list[_Offer]:
    """A plain name is the neurons' if any has it, else the connections', and else the stimuli's."""
    owner, _, variable = label.rpartition(".")
    for one in [owner] if owner else [_NEURON, _SYNAPSE, STIMULUS_OWNERS[0]]:
        if found := [x for x in offers if one in x.owners and variable in x.dims]:
            return found
    return []


def _check_is_one_for_each_cell(label: str, found: list[_Offer]) -> None:
    first_of: dict[int, _Offer] = {}
    variable = label.rpartition(".")[2]
    for offer in found:
        if (other := first_of.setdefault(offer.cell, offer)) is not offer:
            raise ValueError(
                f"traces names {label!r}, which several synapses onto one neuron have. Name each, as in "
                f"'{other.owners[-1]}.{variable}' and '{offer.owners[-1]}.{variable}'."
            )


@lru_cache(maxsize=256)
def traced_in(structure: Structure, labels: tuple[str, ...]) -> tuple[Traced, ...]:
    offers = list(_offers(structure)) if labels else []
    traced = []
    for label in labels:
        found = _having(offers, label)
        owner, _, variable = label.rpartition(".")
        if not found and owner in STIMULUS_OWNERS and all(x.owners != STIMULUS_OWNERS for x in offers):
            continue  # A protocol's unperturbed runs have no such synapse.
        if not found:
            known = list(dict.fromkeys(name for x in offers for name in x.dims if not name.startswith("ev_")))
            complaint = unknown_name("traces names the unknown variable", label, known)
            raise ValueError(f"{complaint} Each circuit that is traced must have it.")
        _check_is_one_for_each_cell(label, found)
        traced += [Traced(label, x.cell, x.input, variable, x.dims[variable]) for x in found]
    return tuple(traced)
