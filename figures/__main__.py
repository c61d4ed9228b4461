import argparse
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

import matplotlib.pyplot as plt

from brian_events.io.csv_output import write_csv
from brian_events.plotting import style

from .table_one import table_one

HERE = Path(__file__).parent
NAMES = [
    m.name for m in pkgutil.iter_modules([str(HERE)]) if m.name not in ("__main__", "common", "table_one")
]
TABLE = "table_one"
# The paper's Figures 2 to 7, in order. Its first is a diagram.
PAPER = ["sample_runs", "onset_curves", "ring_prediction", "perturbed_run", "eprc_curves", "entrained_ring"]
_ON_ONE_PAGE = ["designed_gaits", "gait_switching"]  # They share their runs, and take the longest.
GALLERY = [_ON_ONE_PAGE, *([name] for name in NAMES if name not in PAPER + _ON_ONE_PAGE)]


def _write(names: list[str], folder: Path) -> str:
    """Returns what is to be printed after all figures have been written."""
    plt.switch_backend("agg")
    text = ""
    for name in names:
        if name == TABLE:
            text = _write_table_one(folder)
            continue
        with style():
            figure, tables = import_module(f"figures.{name}").draw()
            for suffix in ("png", "pdf"):
                figure.savefig(folder / f"{name}.{suffix}")
        plt.close(figure)
        for part, data in tables.items():
            write_csv(folder / f"{name}_{part}.csv", data)
        print("Wrote", folder / f"{name}.png", flush=True)
    return text


def _write_table_one(folder: Path) -> str:
    table = table_one()
    write_csv(folder / "table_one.csv", table)
    rows = table.to_string(index=False, float_format="{:.3f}".format)
    return f"\nTable I: ring periods in ms\n{rows}\n"


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Print Table I, and write figures as PNG and PDF with their data."
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all of: {', '.join(NAMES)}")
    parser.add_argument("--output", type=Path, default=HERE / "output")
    parser.add_argument(
        "--only", choices=["paper", "gallery"], help="Table I with the paper's figures, or the other figures"
    )
    options = parser.parse_args()
    if options.names and options.only:
        parser.error("give either names or --only")
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no figure {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    options.output.mkdir(parents=True, exist_ok=True)
    if options.names:
        _write(options.names, options.output)
        return

    shares: list[list[str]] = []
    if options.only != "gallery":
        shares += [[name] for name in (TABLE, *PAPER)]
    if options.only != "paper":
        shares += GALLERY
    # Compiling and Python's own work use one core, so two figures at once keep the others busy.
    with ProcessPoolExecutor(2, get_context("fork")) as pool:
        print(*pool.map(partial(_write, folder=options.output), shares), sep="", end="")
    what = "The figures" if options.only == "gallery" else "Table I and the figures"
    print(f"\n{what} are in {options.output}, as PNG and PDF with their data as CSV.")


main()
