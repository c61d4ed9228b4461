"""The command for recorded events."""

import argparse
from pathlib import Path
from typing import Any

from brian2 import ms, second, us

from brian_events import EDF, measure_edf, measure_eprc, predict_ring, read_events

from .output import add_output_options, check_outputs, edf_lines, eprc_lines, report, time_text

_UNITS = {"s": second, "ms": ms, "us": us}


def add_commands(commands: Any) -> None:
    summary = "an eDF from a CSV file of event times, or an ePRC if it holds perturbations"
    parser = commands.add_parser("analyze", help=summary, description=f"Compute {summary}.")
    parser.set_defaults(command=_analyze)
    parser.add_argument("file", type=Path, help="columns input_ms, output_ms [, perturbation_ms, trial]")
    parser.add_argument("--unit", choices=list(_UNITS), help="the time unit, if the header states none")
    parser.add_argument(
        "--skip", type=int, help="cycles to leave out at each start (default: 2, or 0 for an ePRC)"
    )
    parser.add_argument("--ring", type=int, metavar="N", help="eDF: predict a ring of N such nodes")
    parser.add_argument(
        "--mismatch", type=float, help="ePRC: list the equilibria for this many ms (default: 0)"
    )
    parser.add_argument(
        "--onset", type=float, help="ePRC: the unperturbed delay in ms, if there are no controls"
    )
    parser.add_argument("--bin-width", type=float, help="ePRC: pool offsets in bins of this many ms")
    add_output_options(parser)


def _ring_line(edf: EDF, size: int) -> str:
    if size < 1:
        raise ValueError("--ring must be at least 1.")
    rhythms = predict_ring([edf] * size)
    found = [
        f"{time_text(r.period)} +- {time_text(r.uncertainty)} ({'' if r.stable else 'un'}stable)"
        for r in rhythms
    ]
    return f"Ring of {size}: {', '.join(found) or rhythms.status}"


def _analyze(options: argparse.Namespace) -> None:
    check_outputs(options, options.file)
    recordings = read_events(options.file, _UNITS.get(options.unit))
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
