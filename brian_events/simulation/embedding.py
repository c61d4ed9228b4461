"""Nodes and rings as ordinary Brian2 objects, for the user's own Network."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import (
    Function,
    NeuronGroup,
    Quantity,
    SpikeMonitor,
    TimedArray,
    defaultclock,
    linked_var,
    ms,
    second,
)
from brian2.core.namespace import DEFAULT_UNITS

from ..analysis.recorded.recording import event_times
from ..base import checks
from ..models.circuit import Circuit, Model, with_own_stimuli
from ..models.drives import Pulse
from ..models.equations import SELECT, UNITS
from ..models.names import check_fits_a_plain_group
from ..models.neuron import LAST_SPIKE, form_of, numbers_of
from ..models.neuron_form import NeuronForm
from ..models.node import Node, Ring
from ..models.stimuli import Stimulus
from .code.plain_groups import PlainGroup, Slot, plain_group, slot_prefixes
from .members import Input
from .model_warnings import warn_of_likely_mistakes
from .refusals import check_needs_no_order
from .wiring import Wiring, wire

_NEVER = 1e6  # seconds


@dataclass(frozen=True, eq=False)
class BrianObjects:
    """What `to_brian` makes. Pass it whole to ``Network(...)``.

    Attributes
    ----------
    groups
        One NeuronGroup for each kind of node. The neuron's variables keep their names, and the synapse's
        get the prefix ``syn_``. ``event_time`` can be recorded by a SpikeMonitor of your own.
    monitors
        A SpikeMonitor for each group.
    places
        For each node, the index of its group and its index in that group.
    nodes
        The nodes themselves; none for a circuit.
    circuit
        The model as a `Circuit`.
    """

    groups: tuple[NeuronGroup, ...]
    monitors: tuple[SpikeMonitor, ...]
    places: tuple[tuple[int, int], ...]
    nodes: tuple[Node, ...]
    circuit: Circuit
    _delay_lines: tuple[NeuronGroup, ...]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.groups + self.monitors + self._delay_lines)

    def events(self, node: int | str = 0) -> Quantity:
        """A node's event times so far, refined below the time step."""
        position = self.circuit.index(node, "node")
        group, index = self.places[position]
        detector = list(self.circuit.detectors.values())[position]
        return event_times(self.monitors[group], index, getattr(detector, "gap", None))


def _times(stimulus: Stimulus, graded: bool) -> np.ndarray:
    if not isinstance(stimulus.pulse, Pulse) or float(stimulus.pulse.jitter):
        raise ValueError("to_brian takes plain pulses; add any jitter to the times yourself.")
    if stimulus.period is not None and stimulus.repeats is None:
        raise ValueError("A Stimulus with a period needs repeats here.")
    turns = np.arange(stimulus.repeats or 1) * (
        0 if stimulus.period is None else np.asarray(stimulus.period)[0]
    )
    times = np.add.outer(turns, np.asarray(stimulus.times)).ravel() + np.asarray(stimulus.start)[0]
    width = float(stimulus.pulse.width) if graded else 0.0
    if (np.diff(times) <= width).any():
        raise ValueError("inputs must be further apart than the pulse is wide.")
    return times


class _Builder:
    def __init__(self, wiring: Wiring, stimuli: list[Stimulus], dt: float) -> None:
        self.wiring = wiring
        self.stimuli = stimuli
        self.dt = dt
        self.onto: list[list[Input]] = [[] for _ in wiring.cells]
        for x in wiring.inputs:
            self.onto[x.target].append(x)
        self.kinds: dict[tuple[Any, Any, tuple[Slot, ...]], list[int]] = {}
        for k, cell in enumerate(wiring.cells):
            slots = tuple(
                Slot(x.form, x.source is not None, x.source is not None and x.delay > 0) for x in self.onto[k]
            )
            self.kinds.setdefault((form_of(cell.neuron), cell.trigger, slots), []).append(k)
        self.places = {
            k: (g, n) for g, members in enumerate(self.kinds.values()) for n, k in enumerate(members)
        }
        self.table = [_NEVER]
        self.past = list[float]()

    def values(self, index: int) -> dict[str, float]:
        cell = self.wiring.cells[index]
        values = (
            numbers_of(cell.neuron) | cell.start | {"ev_level": cell.level, "ev_last": -_NEVER, "ev_free": 1}
        )
        for slot, x in enumerate(self.onto[index]):
            own, p = slot_prefixes(slot)
            numbers = x.synapse.parameters.si | dict(x.start)
            values |= {own + name: value for name, value in numbers.items()}
            values |= {p + name: value for name, value in self._machinery(x).items()}
        return values

    def _machinery(self, x: Input) -> dict[str, float]:
        graded = x.form.is_graded
        values = {name: float(getattr(x.pulse, name)) for name in ("width", "high", "low")}
        values |= {"gain": x.weight, "start": -_NEVER, "pulsed": -_NEVER, "done": -1.0, "delay": x.delay}
        if x.stimulus is not None:
            values["passed"] = len(self.table)
            self.table += [*(_times(self.stimuli[x.stimulus], graded) + x.delay), _NEVER]
        if x.source is not None:
            group, member = self.places[x.source]
            source = self.wiring.cells[x.source]
            first = source.start[form_of(source.neuron).voltage] if graded else -_NEVER
            values |= {
                f"from_{group}": member,
                f"weight_{group}": 1,
                "d0": first,
                "steps": int(x.delay / self.dt + 1e-9),
            }
            values |= {"first": len(self.past), "cell": len(self.past)}
            if x.delay > 0:
                self.past += [first] * max(int(values["steps"]), 1)
        return values

    def link(self, groups: list[NeuronGroup], clock: Any) -> tuple[NeuronGroup, ...]:
        lines: tuple[NeuronGroup, ...] = (
            (NeuronGroup(len(self.past), "past : 1", clock=clock, name="delay_lines*"),) if self.past else ()
        )
        for line in lines:
            line.past = self.past
        for group, (_, _, slots) in zip(groups, self.kinds, strict=True):
            for index, slot in enumerate(slots):
                p = slot_prefixes(index)[1]
                sent = "ev_sent_v" if slot.form.is_graded else "ev_sent_last"
                for k, source in enumerate(groups if slot.linked else ()):
                    setattr(group, f"{p}source_{k}", linked_var(source, sent, index=f"{p}from_{k}"))
                if slot.delayed:
                    setattr(group, f"{p}old", linked_var(lines[0], "past", index=f"{p}cell"))
        return lines


def _neuron_group(code: PlainGroup, rows: list[dict[str, float]], options: dict[str, Any]) -> NeuronGroup:
    events = {f"arrival{k}": condition for k, (condition, _) in enumerate(code.arrivals)}
    group = NeuronGroup(
        len(rows),
        "\n".join(code.lines),
        threshold=code.threshold,
        reset=code.on_spike,
        events=dict(events),  # Brian2 adds to it
        **{"name": "nodes*"} | options,
    )
    for order, (name, lines) in enumerate({"send": code.send, "prepare": code.prepare}.items(), start=-1001):
        group.run_regularly("\n".join(lines), when="start", order=order, name=f"{group.name}_{name}")
    for k, (event, (_, statements)) in enumerate(zip(events, code.arrivals, strict=True)):
        group.set_event_schedule(event, when="start", order=-999 + 2 * k)
        group.run_on_event(event, statements, when="start", order=-998 + 2 * k)
    for name in {name for row in rows for name in row} & set(group.variables):
        values = np.array([row.get(name, 0.0) for row in rows])
        group.state(name, use_units=False)[:] = values.astype(group.variables[name].dtype)
    return group


def _all_stimuli(
    model: Model, stimuli: Iterable[Stimulus], inputs: Quantity | None, pulse: Pulse | None
) -> list[Stimulus]:
    given = list(checks.sequence("stimuli", stimuli, Stimulus, "[Stimulus(...)]"))
    if inputs is not None or (isinstance(model, Ring) and not given):
        times = np.zeros(1) if inputs is None else checks.times_ms("inputs", inputs)
        if (times < 0).any():
            raise ValueError("inputs must not be negative.")
        given.append(Stimulus(times=times * ms, pulse=Pulse() if pulse is None else pulse))
    return given


def _check_names(form: NeuronForm) -> None:
    for name in (*(e.name for e in form.equations), *dict(form.parameters)):
        check_fits_a_plain_group(name)


def _selection() -> Function:
    """For the formulas of a user's functions."""
    function = Function(np.where, arg_units=[1, 1, 1], return_unit=1)
    cpp = f"static inline double {SELECT}(bool holds, double yes, double no) {{ return holds ? yes : no; }}"
    cython = f"cdef double {SELECT}(bint holds, double yes, double no):\n    return yes if holds else no"
    for target, code in (("numpy", np.where), ("cpp", cpp), ("cython", cython)):
        function.implementations.add_implementation(target, code, name=SELECT)
    return function


def _check_is_plain(wiring: Wiring) -> None:
    if any(x.neuron.timed for x in wiring.cells) or any(x.synapse.timed for x in wiring.inputs):
        raise ValueError(
            "to_brian takes no TimedArray; make it a parameter, and set that with run_regularly."
        )
    check_needs_no_order([x.neuron for x in wiring.cells], wiring.inputs)
    for cell in wiring.cells:
        _check_names(form_of(cell.neuron))
        if form_of(cell.neuron).recalls_its_spike or LAST_SPIKE in cell.neuron.start:
            raise ValueError(
                "to_brian takes lastspike only in refractory; write this neuron as a NeuronGroup."
            )
    for form in (x.form for x in wiring.inputs):
        if any("ev_" in slot for slot in form.slots):
            raise ValueError("to_brian takes no synapse that reads lastspike or not_refractory.")
        if form.sums or form.needs_source or len(form.pathways) > (0 if form.is_graded else 1):
            raise ValueError(
                "to_brian takes synapses with one input, one current and no on_post, which read only the "
                "source's voltage. Write this one as Brian2's own Synapses."
            )


def to_brian(
    model: Model,
    inputs: Quantity | None = None,
    pulse: Pulse | None = None,
    *,
    stimuli: Iterable[Stimulus] = (),
    initial: Mapping[Any, Mapping[str, Any]] | None = None,
    **options: Any,
) -> BrianObjects:
    """Build a node, a ring or a circuit, at rest, on the active Brian2 device and clock.

    Parameters
    ----------
    model
        What to build.
    inputs
        The times of pulses into the node, or into a ring's first node. By default a ring without `stimuli`
        gets one at t = 0.
    pulse
        Their shape.
    stimuli, initial
        Further events, and variables that do not start at rest, as for a `Trial`.
    **options
        For ``NeuronGroup``, such as ``dt`` or ``method`` ("rk4" by default). Brian2's own default step of
        0.1 ms is too coarse for spiking models, and nothing here checks the step's error.

    Returns
    -------
    BrianObjects
        The groups and synapses, to put into a ``Network`` with monitors of your own.

    Examples
    --------
    >>> prefs.codegen.target = "numpy"
    >>> built = to_brian(Node(Synapse.excitatory()), [0] * ms, dt=0.025 * ms)
    >>> Network(built).run(5 * ms)
    >>> (built.events() / ms).round(1).tolist()
    [1.5]
    """
    circuit = Circuit.of(model)
    given = list(with_own_stimuli(circuit, _all_stimuli(model, stimuli, inputs, pulse)))
    wiring = wire(circuit, given, initial, not isinstance(model, Node | Ring))
    _check_is_plain(wiring)
    warn_of_likely_mistakes(wiring)
    builder = _Builder(wiring, given, float(options.get("dt") or options.get("clock", defaultclock).dt))
    rows = [[builder.values(k) for k in members] for members in builder.kinds.values()]
    namespace = {name: unit for name, unit in UNITS.items() if name not in DEFAULT_UNITS}
    namespace[SELECT] = _selection()
    namespace["ev_input_times"] = TimedArray(builder.table * second, dt=1 * ms)
    options = (
        {"method": "heun" if wiring.structure.is_noisy else "rk4"}
        | options
        | {"namespace": namespace | options.get("namespace", {})}
    )
    codes = [plain_group(*kind, len(builder.kinds)) for kind in builder.kinds]
    groups = [_neuron_group(code, own, options) for code, own in zip(codes, rows, strict=True)]
    return BrianObjects(
        tuple(groups),
        tuple(SpikeMonitor(group, "event_time", name=f"{group.name}_events") for group in groups),
        tuple(builder.places[k] for k in range(len(wiring.cells))),
        model.nodes if isinstance(model, Ring) else (model,) if isinstance(model, Node) else (),
        circuit,
        builder.link(groups, groups[0].clock),
    )
