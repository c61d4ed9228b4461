"""All that a circuit's future depends on, so that one trial can go on where another ended."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..base.units import Floats


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """A circuit at one moment. Get it from a result or an `Outcome`, and pass it to a `Trial` as ``state``.

    It goes by names, so it also starts a circuit with other values or further inputs. What it does not name
    starts at rest.

    Attributes
    ----------
    names
        Of the variables: "a.v" in the neuron "a", "a<1.h" in the first connection onto it, and "a<forcing1.h"
        or "a<stimulus1.h" in the first endless or other stimulus with a synapse of its own.
    values, peaks
        Their values, and the largest sizes that they have had, in SI units.
    neurons
        The neurons' names.
    refractory
        For each neuron, whether it is refractory.
    spikes_ms
        For each neuron, the negative times of the spikes that are on their way or keep it refractory.
    past, spacing_ms
        For delayed graded synapses, each neuron's voltage in SI units at even steps that end now.
    clock_ms
        Where the stimuli that repeat without end stand. They go on from there, as if they had always run.
        So does the time of equations that are periodic in it. None if there is neither.

    Examples
    --------
    >>> orbit = OrbitProtocol(Ring([Node(Synapse.inhibitory())] * 2)).run()
    >>> orbit.state.names[:4]
    ('0.v', '0.m', '0.h', '0.n')
    """

    names: tuple[str, ...]
    values: Floats
    peaks: Floats
    neurons: tuple[str, ...]
    refractory: tuple[bool, ...]
    spikes_ms: tuple[Floats, ...]
    past: Floats
    spacing_ms: float
    clock_ms: float | None = None

    def __repr__(self) -> str:
        return f"<State of {len(self.neurons)} neurons and {len(self.names)} variables>"


def with_variables(state: State, values: Mapping[str, float]) -> State:
    """A copy in which the named variables have these values, in SI."""
    changed = np.array([values.get(name, x) for name, x in zip(state.names, state.values, strict=True)])
    return replace(state, values=changed)
