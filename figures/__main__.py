import argparse
import pkgutil
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt

from brian_events.io.csv_output import write_csv
from brian_events.plotting import style

from .table_one import table_one

HERE = Path(__file__).parent
NAMES = [
    m.name for m in pkgutil.iter_modules([str(HERE)]) if m.name not in ("__main__", "common", "table_one")
]

parser = argparse.ArgumentParser(
    description="Print Table I, and write figures as PNG and PDF with their data."
)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all of: {', '.join(NAMES)}")
parser.add_argument("--output", type=Path, default=HERE / "output")
options = parser.parse_args()
if unknown := set(options.names) - set(NAMES):
    parser.error(f"there is no figure {unknown.pop()!r}; choose from {', '.join(NAMES)}")
options.output.mkdir(parents=True, exist_ok=True)
plt.switch_backend("agg")

if not options.names:
    table = table_one()
    write_csv(options.output / "table_one.csv", table)
    print(
        "Table I: ring periods in ms",
        table.to_string(index=False, float_format="{:.3f}".format),
        "",
        sep="\n",
    )
for name in options.names or NAMES:
    with style():
        figure, tables = import_module(f"figures.{name}").draw()
        for suffix in ("png", "pdf"):
            figure.savefig(options.output / f"{name}.{suffix}")
    plt.close(figure)
    for part, data in tables.items():
        write_csv(options.output / f"{name}_{part}.csv", data)
    print("Wrote", options.output / f"{name}.png", "with its PDF and CSV", flush=True)
