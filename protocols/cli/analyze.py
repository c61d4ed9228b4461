"""The commands for recordings."""

import argparse
from pathlib import Path
from typing import Any

from brian2 import ms, mV, second, us

from brian_events import (
    EDF,
    Burst,
    Recording,
    Threshold,
    measure_edf,
    measure_eprc,
    measure_prc,
    measure_rhythm,
    predict_ring,
    read_bursts,
    read_events,
)
from brian_events.tools import detect_cells

from .output import (
    add_output_options,
    check_outputs,
    check_picture,
    edf_lines,
    eprc_lines,
    report,
    time_text,
    write_plot,
)
from .simulate import time_values

_UNITS = {"s": second, "ms": ms, "us": us}
_LARGEST_RING = 1000
_MOST_PANELS = 4


def _role(text: str) -> tuple[str, str]:
    role, equals, title = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write ROLE=TITLE, such as input=Stim; not {text!r}")
    return role, title


def _channel(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _command(commands: Any, name: str, function: Any, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"Compute {summary}.")
    parser.set_defaults(command=function)
    parser.add_argument("file", type=Path)
    parser.add_argument(
        "--skip", type=int, help="cycles to leave out at each start (default: 2 for an eDF, else 0)"
    )
    tables = parser.add_argument_group("tables")
    tables.add_argument("--unit", choices=list(_UNITS), help="the time unit, if the header states none")
    tables.add_argument(
        "--column", type=_role, action="append", metavar="ROLE=TITLE", help="say what a column holds"
    )
    tables.add_argument(
        "--ignore", action="append", default=[], metavar="TITLE", help="a column that does not matter"
    )
    tables.add_argument("--sheet", help="of a workbook")
    tables.add_argument("--encoding", help="the code page of a text that is not in UTF-8, such as cp1250")
    traces = parser.add_argument_group("traces")
    traces.add_argument("--sweeps", type=int, nargs="+", metavar="N", help="which to read (default: all)")
    traces.add_argument("--threshold", type=float, metavar="MV", help="where a spike counts (default: 0)")
    traces.add_argument("--hysteresis", type=float, metavar="MV", help="default: from the signal, at most 5")
    traces.add_argument(
        "--burst-gap", type=float, metavar="MS", help="join spikes that are closer into one event"
    )
    traces.add_argument("--plot-events", type=Path, metavar="FILE", help="draw what was detected")
    add_output_options(parser)
    return parser


def _add_channel_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("channels")
    group.add_argument(
        "--inputs", type=time_values, help="their times in each trial, as FIRST:LAST:COUNT or a list"
    )
    contents = {
        "channel": "the voltage or spikes",
        "stimulus": "the inputs",
        "perturbation": "the perturbations",
    }
    for name, what in contents.items():
        group.add_argument(
            f"--{name}", type=_channel, help=f"the name or position of the channel with {what}"
        )


def add_commands(commands: Any) -> None:
    parser = _command(
        commands, "rhythm", _rhythm, "the period, phases and duty cycles of bursts, spikes or traces"
    )
    parser.add_argument("--cells", type=_channel, nargs="+", help="which to read; the first marks the cycles")
    parser.add_argument("--min-spikes", type=int, help="with --burst-gap, the fewest that make a burst")
    parser.add_argument("--keep-all", action="store_true", help="keep cycles with a missed or an extra event")

    parser = _command(commands, "prc", _prc, "the PRC of a recorded cell that fires by itself")
    parser.add_argument("--bins", type=int, default=10, help="parts of the cycle in which pulses are pooled")
    _add_channel_options(parser)

    summary = "an eDF from recorded events or traces, or an ePRC if they hold perturbations"
    parser = _command(commands, "analyze", _analyze, summary)
    parser.add_argument("--ring", type=int, metavar="N", help="eDF: predict a ring of N such nodes")
    parser.add_argument(
        "--mismatch", type=float, help="ePRC: list the equilibria for this many ms (default: 0)"
    )
    parser.add_argument(
        "--onset", type=float, help="ePRC: the unperturbed delay in ms, if there are no controls"
    )
    parser.add_argument("--bin-width", type=float, help="ePRC: pool offsets in bins of this many ms")
    _add_channel_options(parser)


def _table_options(options: argparse.Namespace) -> dict[str, Any]:
    check_outputs(options, options.file)
    check_picture("--plot-events", options.plot_events)
    columns: dict[str, Any] = dict(options.column or ())
    if len(cell_titles := [title for role, title in options.column or () if role == "cell"]) > 1:
        columns["cell"] = cell_titles
    shared = {name: getattr(options, name) for name in ("ignore", "sheet", "encoding")}
    return {"unit": _UNITS.get(options.unit), "columns": columns or None, **shared}


def _trace_options(options: argparse.Namespace, gap: float | None = None) -> dict[str, Any]:
    level = None if options.threshold is None else options.threshold * mV
    detector: Threshold | Burst | None = None if level is None else Threshold(level)
    if gap is not None:
        detector = Burst(gap * ms, level)
    hysteresis = None if options.hysteresis is None else options.hysteresis * mV
    return {"detector": detector, "hysteresis": hysteresis, "sweeps": options.sweeps}


def _panels(count: int) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(count, figsize=(9, 0.6 + 2 * count), squeeze=False)[1].ravel()


def _draw_cells(options: argparse.Namespace) -> Any:
    from brian_events.plotting import draw_spikes, plain

    cells = list(detect_cells(options.file, options.cells, **_trace_options(options)).items())[:_MOST_PANELS]
    for (name, found), ax in zip(cells, _panels(len(cells)), strict=True):
        draw_spikes(ax, found.trace, found.spikes, options.threshold or 0.0).set(title=plain(name))
    return ax


def _rhythm(options: argparse.Namespace) -> None:
    cells = read_bursts(
        options.file, cells=options.cells, **_table_options(options), **_trace_options(options)
    )
    if options.plot_events:
        write_plot(options.plot_events, lambda: _draw_cells(options))
    gap = None if options.burst_gap is None else options.burst_gap * ms
    run = measure_rhythm(
        cells, gap, options.skip or 0, min_spikes=options.min_spikes, clean=not options.keep_all
    )
    report(options, run, [f"period {time_text(run.period)}, standard deviation {time_text(run.jitter)}"])


def _prc(options: argparse.Namespace) -> None:
    prc = measure_prc(_recordings(options), options.bins, options.skip or 0)
    report(options, prc, [f"period {time_text(prc.period)}"])


def _ring_line(edf: EDF, size: int) -> str:
    rhythms = predict_ring([edf] * size)
    found = [f"{time_text(r.period)} +- {time_text(r.uncertainty)} ({r.stability})" for r in rhythms]
    return f"Ring of {size}: {', '.join(found) or rhythms.status}"


def _recordings(options: argparse.Namespace) -> list[Recording]:
    channels = {name: getattr(options, name) for name in ("inputs", "channel", "stimulus", "perturbation")}
    recordings = read_events(
        options.file, **_table_options(options), **channels, **_trace_options(options, options.burst_gap)
    )
    if options.plot_events:
        write_plot(options.plot_events, lambda: _draw_events(recordings))
    return recordings


def _draw_events(recordings: list[Recording]) -> Any:
    from brian_events.plotting import plot_detection

    shown = recordings[:_MOST_PANELS]
    for k, (recording, ax) in enumerate(zip(shown, _panels(len(shown)), strict=True)):
        plot_detection(recording, ax).set(title=f"Trial {k + 1} of {len(recordings)}")
    return ax


def _analyze(options: argparse.Namespace) -> None:
    if options.ring is not None and not 1 <= options.ring <= _LARGEST_RING:
        raise ValueError(f"--ring must be at least 1 and at most {_LARGEST_RING}.")
    recordings = _recordings(options)
    skip = {} if options.skip is None else {"skip": options.skip}
    times = {n: x * ms for n in ("mismatch", "onset", "bin_width") if (x := getattr(options, n)) is not None}
    if not any(len(recording.perturbations) for recording in recordings):
        if times:
            raise ValueError(
                f"--{next(iter(times)).replace('_', '-')} is for an ePRC, but the file has no perturbations."
            )
        edf = measure_edf(recordings, **skip)
        report(
            options, edf, edf_lines(edf) + ([] if options.ring is None else [_ring_line(edf, options.ring)])
        )
        return
    if options.ring is not None:
        raise ValueError("--ring is for an eDF, but the file has perturbations.")
    mismatch = times.pop("mismatch", 0 * ms)
    eprc = measure_eprc(recordings, **times, **skip)
    report(options, eprc, eprc_lines(eprc, mismatch), draw=lambda: eprc.plot(mismatch=mismatch))
