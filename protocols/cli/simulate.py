"""The commands that run a protocol on the paper's nodes."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, cm, ms, msiemens, mV

from brian_events import EDF, Limits, Node, Perturbation, Pulse, Ring, Spike, Synapse, predict_ring
from brian_events.experiment import to_ms
from brian_events.tools import FIXED_METHODS, TARGETS, ms_or_nan

from .. import EDFProtocol, EntrainmentProtocol, EPRCProtocol, RingProtocol
from .output import add_output_options, check_outputs, edf_lines, eprc_lines, report, time_text

_SYNAPSES = {"I": Synapse.inhibitory, "E": Synapse.excitatory}
_PERTURBATIONS = {"I": Perturbation.inhibitory, "E": Perturbation.excitatory}
_CONDUCTANCE = msiemens / cm**2
_PARAMETERS = {"g_max": _CONDUCTANCE, "e_rev": mV, "tau_decay": ms, "tau_rise": ms, "v_th": mV, "slope": mV}


def _letters(text: str) -> str:
    letters = text.upper().replace("-", "")
    if not letters or set(letters) - set(_SYNAPSES):
        raise argparse.ArgumentTypeError(f"write a letter for each node, I or E, such as IIII; not {text!r}")
    return letters


def time_values(text: str) -> Quantity:
    try:
        if ":" not in text:
            return np.array([float(part) for part in text.split(",")]) * ms
        start, stop, count = text.split(":")
        if int(count) > Limits().points:
            raise argparse.ArgumentTypeError(f"COUNT may be {Limits().points:,} at most; use Python for more")
        return np.linspace(float(start), float(stop), int(count)) * ms
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write START:STOP:COUNT or a list like 25,30,40; not {text!r}"
        ) from None


def _time(text: str) -> Quantity:
    return float(text) * ms


_time.__name__ = "time in ms"  # argparse quotes this in its complaint


def _command(
    commands: Any, name: str, function: Callable[..., None], summary: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"{summary.capitalize()[0]}{summary[1:]}.")
    parser.set_defaults(command=function)
    if name in ("ring", "entrain"):
        parser.add_argument("nodes", type=_letters, help="a letter for each node, I or E, such as IIII")
    else:
        parser.add_argument("nodes", type=str.upper, choices=list(_SYNAPSES), help="inhibitory or excitatory")
    if name != "entrain":
        default = "spike" if name == "ring" else "pulse"
        parser.add_argument(
            "--drive", choices=["pulse", "spike"], default=default, help=f"default: {default}"
        )
    if name in ("eprc", "entrain"):
        parser.add_argument(
            "--perturbation", type=str.upper, choices=list(_SYNAPSES), default="E", help="default: E"
        )
        parser.add_argument("--strength", type=float, default=0.1, help="its g_max in mS/cm2 (default: 0.1)")
    synapse = parser.add_argument_group("every node's synapse (mS/cm2, mV, ms)")
    for parameter in _PARAMETERS:
        synapse.add_argument(f"--{parameter.replace('_', '-')}", type=float, metavar="X")
    solver = parser.add_argument_group("solver")
    solver.add_argument("--accuracy", type=_time, default="0.001", help="default: 0.001")
    solver.add_argument("--dt", type=_time, help="use this fixed step instead of one that adapts")
    solver.add_argument("--method", choices=FIXED_METHODS, help="for a fixed step (default: rk4)")
    solver.add_argument("--target", choices=TARGETS, default="auto")
    add_output_options(parser)
    return parser


def add_commands(commands: Any) -> None:
    grid = "START:STOP:COUNT or a list like 25,30"
    edf = _command(commands, "edf", _edf, "measure a node's event describing function")
    edf.add_argument("--periods", type=time_values, default="10:80:141", help=f"{grid} (default: 10:80:141)")
    ring = _command(commands, "ring", _ring, "predict a ring's period and simulate it")
    ring.add_argument(
        "--periods", type=time_values, help=f"for the eDFs: {grid} (default: wide enough for the ring)"
    )
    eprc = _command(commands, "eprc", _eprc, "measure a node's event phase response curve")
    eprc.add_argument(
        "--offsets", type=time_values, default="-25:15:201", help=f"{grid}; write --offsets=-25:15:201"
    )
    eprc.add_argument("--period", type=_time, help="measure the periodic form at this period")
    eprc.add_argument("--mismatch", type=_time, default="0", help="list the equilibria for this (default: 0)")
    entrain = _command(commands, "entrain", _entrain, "force a ring with periodic perturbations")
    forcing = entrain.add_mutually_exclusive_group(required=True)
    forcing.add_argument("--mismatch", type=_time, help="the forcing period minus the ring's own")
    forcing.add_argument("--period", type=_time, help="the forcing period")
    entrain.add_argument("--node", type=int, default=0, help="the perturbed node (default: 0)")
    entrain.add_argument("--first-lag", type=_time, help="default: the node's own delay")


def _nodes(options: argparse.Namespace) -> list[Node]:
    check_outputs(options)
    changes = {
        name: x * unit for name, unit in _PARAMETERS.items() if (x := getattr(options, name)) is not None
    }
    nodes = {letter: Node(_SYNAPSES[letter](**changes)) for letter in set(options.nodes)}
    return [nodes[letter] for letter in options.nodes]


def _solver(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("accuracy", "dt", "method", "target")}


def _perturbation(options: argparse.Namespace) -> Perturbation:
    return _PERTURBATIONS[options.perturbation](g_max=options.strength * _CONDUCTANCE)


def _drive(options: argparse.Namespace) -> Pulse | Spike:
    return Spike() if options.drive == "spike" else Pulse()


def _edf(options: argparse.Namespace) -> None:
    edf = EDFProtocol(_nodes(options)[0], options.periods, _drive(options)).run(**_solver(options))
    report(options, edf, edf_lines(edf))


def _ring_edfs(ring: Ring, options: argparse.Namespace) -> list[EDF]:
    periods = options.periods
    if periods is None:
        longest = max(80, 30 * options.nodes.count("I") + 5 * options.nodes.count("E"))
        periods = np.append(np.arange(8, 60, 0.5), np.geomspace(60, longest, 12)) * ms
    drives = [Spike.in_ring(ring, k) if options.drive == "spike" else Pulse() for k in range(len(ring))]
    cases = [
        (node, Spike(d.before, upstream=d.upstream) if isinstance(d, Spike) else d)
        for node, d in zip(ring, drives, strict=True)
    ]
    measured = {
        case: EDFProtocol(case[0], periods, case[1]).run(**_solver(options)) for case in dict.fromkeys(cases)
    }
    return [measured[case] for case in cases]


def _ring(options: argparse.Namespace) -> None:
    ring = Ring(_nodes(options))
    rhythms = predict_ring(_ring_edfs(ring, options))
    run = RingProtocol(ring).run(**_solver(options))
    found = [(to_ms(r.period), r.stability) for r in rhythms] or [(np.nan, rhythms.status)]
    table = pd.DataFrame(found, columns=["predicted_ms", "prediction"])
    table.insert(0, "ring", options.nodes)
    table = table.assign(simulated_ms=ms_or_nan(run.period), simulation=run.status)
    table["error_percent"] = 100 * (table["predicted_ms"] / table["simulated_ms"] - 1)

    def draw() -> Any:
        ax = rhythms.plot()
        if run.period is not None:
            ax.axvline(
                to_ms(run.period), color="black", linestyle=":", label=f"simulated {to_ms(run.period):.2f} ms"
            )
            ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
        return ax

    shape = "monotone" if rhythms.monotone else "not monotone"
    report(
        options,
        run,
        [f"Predicted from {options.drive}-driven eDFs, which are {shape}.", *rhythms.notes],
        table,
        draw,
    )


def _eprc(options: argparse.Namespace) -> None:
    protocol = EPRCProtocol(
        _nodes(options)[0], _perturbation(options), options.offsets, options.period, _drive(options)
    )
    eprc = protocol.run(**_solver(options))
    report(
        options, eprc, eprc_lines(eprc, options.mismatch), draw=lambda: eprc.plot(mismatch=options.mismatch)
    )


def _entrain(options: argparse.Namespace) -> None:
    forcing = {name: getattr(options, name) for name in ("period", "mismatch", "node", "first_lag")}
    run = EntrainmentProtocol(Ring(_nodes(options)), _perturbation(options), **forcing).run(
        **_solver(options)
    )
    periods = f"ring period {time_text(run.ring_period)}, mismatch {time_text(run.mismatch)}"
    report(options, run, [f"{run.status}: lag {time_text(run.lag)}, {periods}"])
