"""Neurons with their synapses as ordinary Brian2 equations, for a user's own Network and its fixed step.

The neuron keeps its names. Its first synapse's get the prefix ``syn_``, its second's ``syn_1_`` and so on.
The code around them keeps pulse edges, jumps and event times accurate below the step.
"""

import re
from dataclasses import dataclass, field, replace

from brian2 import volt

from ...base.units import declaration
from ...models import equations as eq
from ...models.equations import SINCE_SPIKE
from ...models.joint_rest import prefixed
from ...models.neuron_form import INPUT, REFRACTORY_TIME, NeuronForm
from ...models.synapse_form import CURRENT, POST, RELEASE, Given, SynapseForm
from ..members import Trigger


@dataclass(frozen=True)
class Slot:
    form: SynapseForm
    linked: bool
    delayed: bool


def slot_prefixes(index: int) -> tuple[str, str]:
    """For the synapse's own names, and for the machinery around it."""
    return f"syn_{index}_" if index else "syn_", f"ev_{index}_"


@dataclass
class PlainGroup:
    """Each variable is set by name. A slot's `source_k` is linked to group k, and `old` to a delay line."""

    neuron: NeuronForm
    lines: list[str] = field(default_factory=list)
    send: list[str] = field(default_factory=list)  # runs first in each step, in all groups
    prepare: list[str] = field(default_factory=list)
    arrivals: list[tuple[str, str]] = field(default_factory=list)  # condition and statements
    threshold: str = ""
    on_spike: str = ""
    equations: list[eq.Equation] = field(default_factory=list)

    def declare(self, unit: str, *names: str) -> None:
        self.lines += [f"{name} : {unit}" for name in names]

    def jump(self, statements: list[eq.Statement], due: str, now: str, between: str = "") -> str:
        """Statements that act at `due`, part of a step ago: step back, jump, and step forward again."""
        states = [e for e in self.equations if e.differential]
        act = [f"{n} = {x}" for n, x in statements]
        draws: list[str] = []  # the statements run twice, on the same random numbers

        def drawn(call: re.Match[str]) -> str:
            draws.append(f"ev_drawn{len(draws)} = {call[0]}")
            return f"ev_drawn{len(draws) - 1}"

        act = [re.sub(r"\brandn?\(\)", drawn, line) for line in act]
        code = [
            f"ev_late = {now} - {due}",
            *(f"ev_back_{e.name} = {e.name} - ev_late*({e.expression})" for e in states),
            *(between, *act),
            *(f"ev_rate_{e.name} = {e.expression}" for e in states),
            *(f"{e.name} = ev_back_{e.name}" for e in states),
            *act,
            *(f"{e.name} += ev_late*ev_rate_{e.name}" for e in states),
        ]
        # Brian2 does not refresh a nested subexpression after a write.
        text = eq.spelled_out("\n".join([*draws, *code]), self.equations)
        return eq.renamed(text, dict.fromkeys(eq.noises_in(self.equations), "(0*second**-0.5)"))


def _synapse_equations(slot: Slot, p: str) -> list[eq.Equation]:
    """`cover` is the share of the present step that a pulse covers."""
    form = slot.form
    cover = f"{p}cover"
    between = f"{p}input*({declaration(form.pre_dim)})" if slot.linked else f"{p}low"
    if not form.is_graded:
        return list(form.equations)
    if form.has_release:
        release = next(e.expression for e in form.driven_by(between) if e.name == RELEASE)
        return form.driven_by("", f"{cover} + (1 - {cover})*({release})" if slot.linked else cover)
    # Any other use of v_pre: weigh whole right-hand sides, since they need not be linear in it.
    sides = form.driven_by(f"{p}high"), form.driven_by(between)
    blended = []
    for during, otherwise in zip(*sides, strict=True):
        on = eq.spelled_out(during.expression, sides[0])
        off = eq.spelled_out(otherwise.expression, sides[1])
        weighed = on != off and (during.differential or during.name == CURRENT)
        blended.append(
            replace(otherwise, expression=f"{cover}*({on}) + (1 - {cover})*({off})") if weighed else otherwise
        )
    return blended


def _add_pulses(group: PlainGroup, slot: Slot, p: str) -> None:
    """One pulse at a time: its start moves on to the next input as soon as that falls within the step."""
    group.declare("1", f"{p}passed", f"{p}gain")
    group.declare("second", f"{p}start")
    reach = "t + dt" if slot.form.is_graded else "t + 1e-5*dt"
    group.prepare += [
        f"{p}next = ev_input_times({p}passed*ms)",
        f"{p}begins = int({p}next < {reach})",
        f"{p}start = {p}begins*{p}next + (1 - {p}begins)*{p}start",
        f"{p}passed += {p}begins",
    ]
    if slot.form.is_graded:
        group.declare("second", f"{p}width")
        group.declare(declaration(slot.form.pre_dim), f"{p}high", f"{p}low")
        group.declare("1", f"{p}cover")
        elapsed = [f"clip(t + {k}*dt - {p}start, 0*ms, {p}width)" for k in (0, 1)]
        group.prepare.append(f"{p}cover = ({elapsed[1]} - {elapsed[0]})/dt")


def _add_source(group: PlainGroup, slot: Slot, p: str, groups: int) -> None:
    for k in range(groups):
        group.declare("integer", f"{p}from_{k}")
        group.declare("1", f"{p}weight_{k}")
        group.lines.append(f"{p}source_{k} : 1 (linked)")
    sent = " + ".join(f"{p}weight_{k}*{p}source_{k}" for k in range(groups))
    group.prepare.append(f"{p}heard = {sent}")
    group.declare("second", f"{p}delay")
    group.declare("integer", f"{p}steps")
    if slot.delayed:  # whole steps go through a ring of cells, and the rest is interpolated
        group.declare("integer", f"{p}first", f"{p}cell")
        group.lines.append(f"{p}old : 1 (linked)")
        group.send.append(f"{p}cell = {p}first + ({p}cell - {p}first + 1) % ({p}steps + int({p}steps == 0))")
        group.declare("1", f"{p}fresh")
        group.prepare += [f"{p}fresh = {sent}", f"{p}heard += int({p}steps > 0)*({p}old - {p}heard)"]
        # Brian2's NumPy target can write to a linked variable only on an event.
        group.arrivals.append((f"{p}cell >= 0", f"{p}old = 1*{p}fresh"))
    if not slot.form.is_graded:
        group.declare("second", f"{p}due", f"{p}done")
        group.prepare.append(f"{p}due = {p}heard*second + {p}delay")
        return
    # Holding v_pre over a step would delay each hop by dt/2, so its last four values are extrapolated.
    d = [f"{p}d{k}" for k in range(4)]
    x = f"{p}x"
    group.declare("1", *d)
    group.lines += [
        f"d{x}/dt = 1/dt : 1",
        f"{p}input = {d[0]} + {x}*({d[1]} + ({x} + 1)*({d[2]}/2 + ({x} + 2)*{d[3]}/6)) : 1",
    ]
    group.prepare += [
        f"{x} = {p}steps - {p}delay/dt",
        f"{p}change = {p}heard - {d[0]}",
        f"{d[3]} = {p}change - {d[1]} - {d[2]}",
        f"{d[2]} = {p}change - {d[1]}",
        f"{d[1]} = {p}change",
        f"{d[0]} += {p}change",
    ]


def _add_arrivals(group: PlainGroup, slot: Slot, names: dict[str, str], p: str) -> None:
    held = {e.name for e in group.neuron.equations if e.held_when_refractory}
    statements = []
    for name, value in slot.form.statements:
        target = names[name]
        new = eq.renamed(value, names)
        share = f"{p}gain*int(ev_free > 0)" if target in held else f"{p}gain"
        statements.append(
            (target, f"{target} + {share}*({new} - {target})" if name.startswith(POST) else new)
        )
    group.declare("second", f"{p}pulsed")
    group.arrivals.append(
        (f"{p}start > {p}pulsed", f"{group.jump(statements, f'{p}start', 't')}\n{p}pulsed = {p}start")
    )
    if slot.linked:
        jump = f"{group.jump(statements, f'{p}due', 't')}\n{p}done = {p}due"
        group.arrivals.append((f"{p}due > {p}done and {p}due < t + 1e-5*dt", jump))


def _add_detector(group: PlainGroup, trigger: Trigger) -> None:
    """`event_time` is the root of a cubic through the last four margins."""
    group.declare("1", "ev_m1", "ev_m2", "ev_m3", "ev_level", "ev_free")
    group.declare("second", "ev_last")
    again = "*int(ev_free > 0)" if trigger.repeats and trigger.refractory else ""
    group.prepare += ["ev_m3 = ev_m2", "ev_m2 = ev_m1", f"ev_m1 = ev_m0{again}"]
    group.lines += [
        f"ev_m0 = {trigger.margin} : 1",
        "ev_rise = clip(ev_m0 - ev_m1, 1e-30, 1e300) : 1",
        "ev_bend = (ev_m0 - 2*ev_m1 + ev_m2)/2 : 1",
        "ev_twist = (ev_m0 - 3*ev_m1 + 3*ev_m2 - ev_m3)/6 : 1",
        "ev_root0 = clip(-ev_m1/ev_rise, 0, 1) : 1",
        *(
            f"ev_root{k + 1} = clip((ev_root{k}*(1 - ev_root{k})*(ev_bend + (ev_root{k} + 1)*ev_twist)"
            " - ev_m1)/ev_rise, 0, 1) : 1"
            for k in range(2)
        ),
        "event_time = t + dt*ev_root2 : second",
    ]
    group.threshold = "ev_m0 > 0 and ev_m1 <= 0 and ev_free > 0"
    group.on_spike = "ev_last = event_time"
    hold = ""
    if trigger.refractory and REFRACTORY_TIME in trigger.refractory:
        group.prepare.append(f"ev_free = clip((t + dt - ev_last - {REFRACTORY_TIME})/dt, 0, 1)")
        hold = f"ev_free = clip(1 - {REFRACTORY_TIME}/(ev_late + 1e-9*dt), 0, 1)"
    elif trigger.refractory:
        lasts = eq.renamed(trigger.refractory, {SINCE_SPIKE: "(t - ev_last)"})
        group.prepare.append(f"ev_free = int(ev_free > 0 or {lasts} <= 0)")
        group.on_spike += "\nev_free = 0"
    if group.neuron.reset:
        group.on_spike += "\n" + group.jump(list(group.neuron.reset), "ev_last", "t + dt", hold)


def _add_parameters(group: PlainGroup, parameters: Given, prefix: str = "") -> None:
    for name, dim in parameters:
        if name != eq.TIME:
            group.declare(declaration(dim), prefix + name)


def _add_synapse(group: PlainGroup, slot: Slot, index: int, groups: int) -> dict[str, str]:
    """Returns its variables' new names."""
    own, p = slot_prefixes(index)
    names = prefixed(slot.form, group.neuron, own)
    group.equations += [e.renamed(names) for e in _synapse_equations(slot, p)]
    _add_parameters(group, slot.form.parameters, own)
    _add_pulses(group, slot, p)
    if slot.linked:
        _add_source(group, slot, p, groups)
    return names


def _add_input(group: PlainGroup, slots: tuple[Slot, ...]) -> None:
    if (dim := group.neuron.current) is None:
        return
    prefixes = [slot_prefixes(index) for index, slot in enumerate(slots) if slot.form.current is not None]
    total = " + ".join(f"{p}gain*{own}{CURRENT}" for own, p in prefixes)
    group.equations.append(eq.definition(INPUT, total or f"0*{declaration(dim)}", dim))


def plain_group(neuron: NeuronForm, trigger: Trigger, slots: tuple[Slot, ...], groups: int) -> PlainGroup:
    group = PlainGroup(neuron)
    group.equations = [
        replace(e, expression=f"ev_free*({e.expression})") if e.held_when_refractory else e
        for e in neuron.equations
    ]
    renamings = [_add_synapse(group, slot, index, groups) for index, slot in enumerate(slots)]
    _add_input(group, slots)
    for e in group.equations:
        left = f"d{e.name}/dt" if e.differential else e.name
        group.lines.append(f"{left} = {e.expression} : {e.unit}")
    _add_parameters(group, neuron.parameters)
    group.declare("1", "ev_sent_v", "ev_sent_last")
    plain_voltage = f"{neuron.voltage}/volt" if neuron.voltage_dim is volt.dim else neuron.voltage
    group.send += [f"ev_sent_v = {plain_voltage}", "ev_sent_last = ev_last/second"]
    for index, (slot, names) in enumerate(zip(slots, renamings, strict=True)):
        if not slot.form.is_graded:
            _add_arrivals(group, slot, names, slot_prefixes(index)[1])
    _add_detector(group, trigger)
    return group
