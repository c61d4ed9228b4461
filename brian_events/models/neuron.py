"""A neuron given as Brian2 equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from brian2 import Equations, NeuronGroup, Quantity, second
from brian2.units.fundamentalunits import DIMENSIONLESS

from ..base import checks
from ..base.memory import Remembered
from . import equations as eq
from .brian_groups import arguments_of, callers_names
from .calls import Calls
from .catalogue_equations import BUILT_IN
from .discrete import Discrete
from .display import Displayed
from .neuron_form import IDLE, INPUT, REFRACTORY_TIME, NeuronForm, neuron_form
from .rest import Rest, RestProblem, resting_states
from .timed_arrays import Samples, keep_tables
from .value import ByName, Parameters, Parametrised

LAST_SPIKE = "lastspike"
NOT_REFRACTORY = "not_refractory"
_BESIDE_THE_VARIABLES = {LAST_SPIKE: second.dim, NOT_REFRACTORY: DIMENSIONLESS}  # that a start can have


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Neuron(Displayed, Parametrised):
    """A neuron given as Brian2 equations.

    Parameters
    ----------
    equations
        A string or an ``Equations`` object.
    parameters
        The value of every other name in the equations. A ``TimedArray`` among them is called as in Brian2.
        A function of your own, with ``@check_units``, is written out from its Python body.
    initial
        A guess at the resting state, for a model that has several. Runs start from the computed rest.
    voltage
        The name of the membrane potential, or of the variable that is traced in its place. None for
        something that has none, such as a timer or a muscle. That needs no threshold either.
    current
        The name of the input current, inward positive. If it also has a value, that is a bias to which the
        input is added. None if synapses act on the neuron's variables through ``on_pre`` alone. A
        synapse's ``(summed)`` variable can also name any parameter, which makes that a further input.
    threshold
        A condition such as ``"v > v_t"``. Becoming true is the neuron's spike.
    reset
        Statements run at each spike.
    refractory
        A time or a condition, as in Brian2. While it lasts there is no spike, and
        ``(unless refractory)`` variables are held.
    name
        A label for printing.
    start
        Values with which runs begin, in place of those at rest; also ``lastspike`` and ``not_refractory``.
    timed
        Holds the samples of such arrays; leave it out.

    Examples
    --------
    >>> cell = Neuron(
    ...     "dv/dt = (g_L*(E_L - v) + I_syn)/C : volt",
    ...     parameters={"g_L": 10 * nS, "E_L": -70 * mV, "C": 200 * pF},
    ...     threshold="v > -50*mV",
    ...     reset="v = E_L",
    ... )
    >>> round(float(cell.rest["v"] / mV), 6)
    -70.0
    """

    equations: str
    parameters: Parameters
    initial: Parameters
    threshold: str | None
    reset: str | None
    refractory: Quantity | str | None
    name: str
    voltage: str | None
    current: str | None
    timed: Mapping[str, Samples]
    start: Parameters

    def __init__(
        self,
        equations: str | Equations,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        *,
        voltage: str | None = "v",
        current: str | None = "I_syn",
        threshold: str | None = None,
        reset: str | None = None,
        refractory: Quantity | str | None = None,
        name: str = "Neuron",
        timed: Mapping[str, Samples] | None = None,
        start: Mapping[str, Any] | None = None,
    ) -> None:
        checks.instance("name", name, str, "a string")
        checks.instance("voltage", voltage, (str, type(None)), "a variable's name, such as 'vm', or None")
        checks.instance("current", current, (str, type(None)), "a variable's name, such as 'I', or None")
        for argument, text in (("threshold", threshold), ("reset", reset)):
            checks.instance(argument, text, (str, type(None)), "a string of Brian2 code")
        refractory = None if refractory is False else refractory
        if threshold is None and (reset is not None or refractory is not None):
            raise ValueError("reset and refractory need a threshold, such as threshold='v > -50*mV'.")
        if refractory is not None and not isinstance(refractory, str):
            checks.delay_ms("refractory", refractory)
        calls = Calls(parameters, eq.assigned_in(reset or ""))
        text = calls.equations(eq.as_text(equations))
        threshold = calls.condition(threshold)
        reset = calls.statements(reset)
        refractory = calls.condition(refractory)
        self._set(
            equations=text,
            timed=ByName({**(timed or {}), **calls.timed}),
            parameters=Parameters(calls.parameters),
            initial=Parameters(initial, "initial"),
            threshold=threshold,
            reset=reset,
            refractory=refractory,
            name=name,
            voltage=voltage,
            current=current,
            start=Parameters(start, "start"),
        )
        self._check_values()
        eq.check_state(self.equations, self.start, "start", _BESIDE_THE_VARIABLES)
        if self.start.si.get(LAST_SPIKE, 0) > 0:
            raise ValueError("start['lastspike'] cannot be positive, since a run starts at 0.")
        eq.check_state(self.equations, self.initial, "initial")

    def _check_values(self) -> None:
        Discrete(dict(form_of(self).discrete)).check(self.parameters.si)
        self.parameters.check_signs(self.equations in BUILT_IN, eq.divisors_in(self.equations))

    @classmethod
    def from_group(
        cls,
        group: NeuronGroup,
        *,
        current: str | None = None,
        voltage: str | None = None,
        index: int | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> "Neuron":
        """The model of your own ``NeuronGroup``, which is left as it is.

        Constants are looked up as Brian2 does: in the group's namespace, or else where you call this.

        Parameters
        ----------
        group
            Its equations, threshold, reset, refractoriness and parameter values are taken over.
        current
            The name of its input current. By default ``I_syn`` if there is one, and else none.
        voltage
            By default ``v``, or the one variable that the threshold tests.
        index
            Which neuron, where their parameters differ.
        parameters
            Values that add to or replace the group's.
        """
        return Neuron(**arguments_of(group, current, voltage, index, Parameters(parameters), callers_names()))

    def __repr__(self) -> str:
        return f"{self.name}({self.parameters!r})"

    @property
    def rest(self) -> Mapping[str, Quantity]:
        """The stable resting state. Raises `NoRestingStateError` if there is none."""
        dims = form_of(self).states
        return {
            name: Quantity(value, dim=dims[name]) for name, value in neuron_rest(self).items() if name != IDLE
        }

    def with_parameters(self, **parameters: Any) -> "Neuron":
        """A copy with some parameters changed."""
        copy = self._copy_with(Neuron, self.parameters.overridden(parameters, self.name), _form=self._form)
        copy._check_values()
        return copy

    @cached_property
    def _form(self) -> NeuronForm:
        keep_tables(self.timed)
        refractory = REFRACTORY_TIME if isinstance(self.refractory, Quantity) else self.refractory
        given = tuple(sorted(self.parameters.dims.items()))
        return neuron_form(
            self.equations, given, self.voltage, self.current, self.threshold, self.reset, refractory
        )


def form_of(neuron: Neuron) -> NeuronForm:
    return neuron._form


def numbers_of(neuron: Neuron) -> dict[str, float]:
    """The values of its form's parameters, in SI."""
    timed = isinstance(neuron.refractory, Quantity)
    return neuron.parameters.si | ({REFRACTORY_TIME: float(neuron.refractory or 0)} if timed else {})


def _rests_of(neurons: Sequence[Neuron]) -> list[Rest]:
    problems = []
    for neuron in neurons:
        form = form_of(neuron)
        values = numbers_of(neuron) | {INPUT: 0.0}
        problems.append(RestProblem(form.equations, values, neuron.initial.si, form.voltage, form.margin))
    return resting_states(problems)


own_rest = Remembered(_rests_of)


def neuron_rest(neuron: Neuron) -> dict[str, float]:
    return own_rest(neuron).state(may_fire=False)
