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
_ON_ONE_PAGE = ["designed_gaits", "gait_switching"]  # they share their runs, and take the longest


def _write(names: list[str], folder: Path) -> None:
    plt.switch_backend("agg")
    for name in names:
        with style():
            figure, tables = import_module(f"figures.{name}").draw()
            for suffix in ("png", "pdf"):
                figure.savefig(folder / f"{name}.{suffix}")
        plt.close(figure)
        for part, data in tables.items():
            write_csv(folder / f"{name}_{part}.csv", data)
        print("Wrote", folder / f"{name}.png", "with its PDF and CSV", flush=True)


def _write_table_one(folder: Path) -> None:
    table = table_one()
    write_csv(folder / "table_one.csv", table)
    print("Table I: ring periods in ms")
    print(table.to_string(index=False, float_format="{:.3f}".format), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Print Table I, and write figures as PNG and PDF with their data."
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all of: {', '.join(NAMES)}")
    parser.add_argument("--output", type=Path, default=HERE / "output")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no figure {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    options.output.mkdir(parents=True, exist_ok=True)
    if options.names:
        _write(options.names, options.output)
        return

    _write_table_one(options.output)
    shares = [_ON_ONE_PAGE, *([name] for name in NAMES if name not in _ON_ONE_PAGE)]
    # Compiling and Python's own work use one core, so two figures at once keep the others busy.
    with ProcessPoolExecutor(2, get_context("fork")) as pool:
        list(pool.map(partial(_write, folder=options.output), shares))


main()
