"""Models in a notebook, with their equations as MathML."""

from collections import Counter
from dataclasses import fields
from typing import Any

import pandas as pd
from brian2 import get_dimensions, ms
from brian2.parsing.sympytools import str_to_sympy

from ..base import html
from ..base.units import CONDUCTANCES, readable
from . import equations as eq

_MOST_PARTS = 4


def _formula(line: eq.Equation) -> str:
    import sympy

    left = sympy.mathml(sympy.Symbol(line.name), printer="presentation")
    if line.differential:
        left = f"<mfrac><mrow><mi>d</mi>{left}</mrow><mrow><mi>d</mi><mi>t</mi></mrow></mfrac>"
    try:
        parsed = str_to_sympy(line.expression)
        right = sympy.mathml(parsed, printer="presentation", mul_symbol="dot")
    except (
        TypeError,
        ValueError,
        AttributeError,
        SyntaxError,
        NameError,
    ):  # such as "and" between conditions
        right = f"<mtext>{html.text(line.expression)}</mtext>"
    for entity, sign in (("&ExponentialE;", "e"), ("<mo>-</mo>", "<mo>−</mo>")):
        right = right.replace(entity, sign)
    right = right.replace("<mfenced>", "<mrow><mo>(</mo>").replace("</mfenced>", "<mo>)</mo></mrow>")
    return f'<p><math displaystyle="true">{left}<mo>=</mo>{right}</math></p>'


def _of_equations(model: Any) -> str:
    rules = {x: getattr(model, x, None) for x in ("threshold", "reset", "refractory", "on_pre", "on_post")}
    rules |= _delays(model) if hasattr(model, "delay") else {}
    return html.card(
        f"{type(model).__name__}: {model.name}" if model.name != type(model).__name__ else model.name,
        *(_formula(line) for line in eq.parse(model.equations) if line.expression),
        html.pairs({name: x for name, x in rules.items() if x is not None}),
        html.pairs(model.parameters),
    )


def _delays(synapse: Any, more: Any = 0 * ms) -> dict[str, Any]:
    """Those that are not zero."""
    delays = {"delay": synapse.delay + more} | {f"{n}_delay": x for n, x in synapse.pathway_delays.items()}
    return {name: x for name, x in delays.items() if float(x)}


def strengths_of(synapse: Any) -> dict[str, Any]:
    """Its conductances; or without any, the parameters of its pathways, such as the size of a jump."""
    found = {name: x for name, x in synapse.parameters.items() if get_dimensions(x) in CONDUCTANCES}
    code = synapse.on_pre if isinstance(synapse.on_pre, str) else " ".join((synapse.on_pre or {}).values())
    return found or {name: x for name, x in synapse.parameters.items() if name in eq.names_in(code)}


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(
        readable(x) if name == "delay" else f"{name} = {readable(x)}" for name, x in values.items()
    )


def _of_circuit(circuit: Any) -> str:
    rows = []
    for link in circuit.connections:
        x = circuit.directed(link)[0]
        strength = _listed(strengths_of(x.synapse))
        delay = _listed(_delays(x.synapse, x.delay)) or "0 ms"
        rows.append(
            (
                x.source or "input",
                x.target,
                x.synapse.name,
                strength,
                x.weight,
                delay,
                "" if x is link else "both ways",
            )
        )
    kinds = Counter(neuron.name for neuron in circuit.neurons.values())
    return html.card(
        f"Circuit of {len(circuit.neurons)} neurons and {len(rows)} connections",
        html.pairs(kinds),
        html.table(
            pd.DataFrame(rows, columns=["source", "target", "synapse", "strength", "weight", "delay", ""])
        ),
    )


def _to_html(model: Any) -> str:
    names = {field.name for field in fields(model)}
    if "equations" in names:
        return _of_equations(model)
    if "connections" in names:
        return _of_circuit(model)
    if "neuron" in names:
        return html.card(
            "Node",
            *map(_of_equations, (model.synapse, model.neuron)),
            html.pairs(
                {
                    type(model.detector).__name__: {
                        x.name: getattr(model.detector, x.name) for x in fields(model.detector)
                    }
                }
            ),
        )
    distinct = list(Counter(model.nodes).items())
    shown = [
        f"<details><summary>{count} × {html.text(node.synapse.name)}</summary>{_to_html(node)}</details>"
        for node, count in distinct[:_MOST_PARTS]
    ]
    rest = [f"and {len(distinct) - _MOST_PARTS} other kinds of node"] if len(distinct) > _MOST_PARTS else []
    return html.card(f"Ring of {len(model.nodes)} nodes", *shown, html.bullets(rest))


class Displayed:
    def _repr_html_(self) -> str:
        return _to_html(self)
