"""Tables, CSV files, plots and saved results from the command line."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from brian2 import Quantity

from brian_events import EDF, EPRC, Result
from brian_events.experiment import to_ms
from brian_events.tools import atomic_write, check_destination, csv_text

_PICTURES = (".png", ".pdf", ".svg")


def add_output_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--csv", type=Path, metavar="FILE", help="write the table as CSV; - for standard output"
    )
    group.add_argument("--plot", type=Path, metavar="FILE", help="write a figure (.png, .pdf or .svg)")
    group.add_argument(
        "--save", type=Path, metavar="FILE", help="save the whole result, for brian_events.load"
    )


def check_outputs(options: argparse.Namespace, source: Path | None = None) -> None:
    """Before the work, so that none of it is lost."""
    paths = [
        path.resolve() for path in (options.csv, options.plot, options.save) if path and str(path) != "-"
    ]
    for path in paths:
        check_destination(path)
    if len({*paths, source and source.resolve()}) <= len(paths):
        raise ValueError("--csv, --plot, --save and the input must all be different files.")
    check_picture("--plot", options.plot)


def check_picture(option: str, path: Path | None) -> None:
    if path and path.suffix.lower() not in _PICTURES:
        raise ValueError(f"{option} must end in one of {', '.join(_PICTURES)}.")


def write_plot(path: Path, draw: Callable[[], Any]) -> None:
    import matplotlib.pyplot as plt

    from brian_events.plotting import style

    plt.switch_backend("agg")
    with style(), atomic_write(path) as file:
        figure: Any = draw().figure
        figure.savefig(file, format=path.suffix[1:].lower())
        plt.close(figure)


def time_text(time: Quantity | None) -> str:
    return "none" if time is None else f"{to_ms(time):.4f} ms"


def edf_lines(edf: EDF) -> list[str]:
    rest = f"t_rest = {time_text(edf.t_rest)} (tolerance {to_ms(edf.rest_tolerance):g} ms)"
    return [f"t_min = {time_text(edf.t_min)}, {rest}, onset_inf = {time_text(edf.onset_inf)}"]


def eprc_lines(eprc: EPRC, mismatch: Quantity) -> list[str]:
    ends = eprc.locking_range
    found = [
        f"{time_text(e.lag)} ({'stable' if e.stable else 'unstable'})" for e in eprc.equilibria(mismatch)
    ]
    return [
        f"Equilibria at a mismatch of {to_ms(mismatch):g} ms: {', '.join(found) or 'none'}",
        f"Mismatches that lock: {'none' if ends is None else ' to '.join(map(time_text, ends))}",
    ]


def report(
    options: argparse.Namespace,
    result: Result,
    lines: list[str],
    table: pd.DataFrame | None = None,
    draw: Callable[[], Any] | None = None,
) -> None:
    table = result.table if table is None else table
    piped = str(options.csv) == "-"
    if options.save:
        result.save(options.save)
    if options.csv and not piped:
        result.to_csv(options.csv, table)
    if options.plot:
        write_plot(options.plot, draw or result.plot)
    if piped:
        sys.stdout.write(csv_text(table))
    elif len(table):
        print(table.to_string(index=False, float_format="{:.4f}".format), end="\n\n")
    print(*lines, *result.notes, sep="\n", file=sys.stderr if piped else sys.stdout)
