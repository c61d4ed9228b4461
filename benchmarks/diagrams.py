"""Whole diagrams against AUTO-07p. Run as a script, it compares further published models."""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from brian_events import Diagram, Neuron
from protocols import DiagramProtocol

from . import peer_auto
from .measure import medians, seconds, verdict

_ACCURACY = 1e-5  # of the bounds' span
_MESHES = [(15, 4), (20, 4), (20, 5), (30, 4), (30, 5), (40, 4), (60, 4)]
_STEPS = (0.4, 0.2, 0.1, 0.05)
_OUR_STEPS = (0.04, 0.08, 0.16, 0.32)


class Model(NamedTuple):
    rates: dict[str, str]  # per ms
    scales: list[float]
    bounds: tuple[float, float]

    def diagram(self, **options: Any) -> Diagram:
        lines = [f"d{name}/dt = ({rate})/ms : 1" for name, rate in self.rates.items()]
        cell = Neuron("\n".join(lines), {"I": self.bounds[0]}, current=None)
        return DiagramProtocol(cell, "I", self.bounds, **options).run(progress=False)

    def peer(self, folder: str, ours: Diagram) -> peer_auto.Cell:
        """It begins at our first rest state, which its own Newton's method then corrects."""
        peer = peer_auto.Cell(Path(folder), *self)
        peer.build(ours.points[0].state.values.tolist())  # type: ignore[union-attr]
        return peer


def _sigmoid(middle: float, width: float) -> str:
    return f"(1/(1 + exp(({middle} - v)/{width})))"


HODGKIN_HUXLEY = Model(
    {
        "v": "I - 120*m**3*h*(v - 50) - 36*n**4*(v + 77) - 0.3*(v + 54.4)",
        "m": "0.1*(v + 40)/(1 - exp(-(v + 40)/10))*(1 - m) - 4*exp(-(v + 65)/18)*m",
        "h": "0.07*exp(-(v + 65)/20)*(1 - h) - h/(1 + exp(-(v + 35)/10))",
        "n": "0.01*(v + 55)/(1 - exp(-(v + 55)/10))*(1 - n) - 0.125*exp(-(v + 65)/80)*n",
    },
    [100, 1, 1, 1],
    (0, 200),
)
_OPENING = "0.1*(v + 35)/(1 - exp(-(v + 35)/10))"
FURTHER = {
    "Wang and Buzsáki (1996)": Model(
        {
            "v": f"I - 35*({_OPENING}/({_OPENING} + 4*exp(-(v + 60)/18)))**3*h*(v - 55) - 9*n**4*(v + 90)"
            " - 0.1*(v + 65)",
            "h": "5*(0.07*exp(-(v + 58)/20)*(1 - h) - h/(1 + exp(-(v + 28)/10)))",
            "n": "5*(0.01*(v + 34)/(1 - exp(-(v + 34)/10))*(1 - n) - 0.125*exp(-(v + 44)/80)*n)",
        },
        [100, 1, 1],
        (-8, 40),
    ),
    "Izhikevich (2007), high-threshold potassium": Model(
        {
            "v": f"I - 8*(v + 80) - 20*{_sigmoid(-20, 15)}*(v - 60) - 10*n*(v + 90)",
            "n": f"({_sigmoid(-25, 5)} - n)/0.16",
        },
        [100, 1],
        (-100, 300),
    ),
    "Wilson (1999)": Model(
        {
            "v": "(I - (17.81 + 47.71*v + 32.63*v**2)*(v - 0.55) - 26*r*(v + 0.92))/0.8",
            "r": "(1.35*v + 1.03 - r)/1.9",
        },
        [1, 1],
        (0, 10),
    ),
    "Hindmarsh and Rose (1982)": Model(
        {"v": "y - v**3 + 3*v**2 + I", "y": "1 - 5*v**2 - y"}, [3, 15], (-2, 14)
    ),
    "Wilson and Cowan (1972)": Model(
        {
            "v": "-v + (1 - v)*(1/(1 + exp(-1.3*(16*v - 12*y + I - 4))) - 1/(1 + exp(5.2)))",
            "y": "-y + (1 - y)*(1/(1 + exp(-2*(15*v - 3*y - 3.7))) - 1/(1 + exp(7.4)))",
        },
        [0.5, 0.5],
        (0, 3),
    ),
}


def _misses(these: pd.DataFrame, those: pd.DataFrame, span: float) -> np.ndarray:
    """For each of these special points, how far the nearest of its kind lies among those."""
    apart = [
        np.abs(those["I"][those["kind"] == kind] - value).min() for kind, value in these[["kind", "I"]].values
    ]
    return np.nan_to_num(np.array(apart, dtype=float) / span, nan=np.inf)


def _until_it_turns_back(rows: pd.DataFrame) -> int:
    """AUTO does not stop at the second Hopf point, so it is told how many points lead there."""
    return int(rows.dropna()["I"].argmax()) + 1


def _with_kinds(diagram: Diagram) -> pd.DataFrame:
    return diagram.table.rename(columns={"bifurcation": "kind"})


def report() -> None:
    if not peer_auto.is_installed():
        print(
            "The diagram against AUTO-07p: skipped. Install Debian's auto-07p and gfortran, or set AUTO_DIR."
        )
        return
    ours = HODGKIN_HUXLEY.diagram()
    span = np.ptp(HODGKIN_HUXLEY.bounds)
    with TemporaryDirectory() as folder:
        peer = HODGKIN_HUXLEY.peer(folder, ours)
        exact = peer.diagram(100, 5, 0.02, points=400, tolerance=1e-8).query(
            "kind in ('fold', 'Hopf') and I < 150"
        )
        runs = {}
        for mesh, step in product(_MESHES, _STEPS):
            run = partial(
                peer.diagram, *mesh, step, points=_until_it_turns_back(peer.diagram(*mesh, step, points=200))
            )
            if (rows := run()).dropna()["I"].max() > 150 and _misses(exact, rows, span).max() <= _ACCURACY:
                runs[seconds(run)] = run
        fastest = runs[min(runs)]
        own = [partial(HODGKIN_HUXLEY.diagram, step=step, starts=1) for step in _OUR_STEPS]
        tuned = min(
            (x for x in own if _misses(exact, _with_kinds(x()), span).max() <= _ACCURACY), key=seconds
        )
        calls: dict[str, Callable[[], pd.DataFrame]] = {
            "AUTO-07p": fastest,
            "brian_events": lambda: _with_kinds(tuned()),
            "ours by default": lambda: _with_kinds(HODGKIN_HUXLEY.diagram()),
        }
        times = medians(calls, repeats=3)
        print("The diagram of Hodgkin and Huxley's cell")
        print(
            "  AUTO-07p is fastest with {} intervals of degree {}, and steps up to {}".format(*fastest.args)
        )
        print(f"  brian_events is fastest with {tuned.keywords}")
        for name, call in calls.items():
            rows = call()
            error = _misses(exact, rows, span).max()
            print(f"  {name:15} {len(rows):3} points, error {error:.0e} of the span {times[name]:7.3f} s")
    ratio = times["brian_events"] / times["AUTO-07p"]
    verdict("brian_events / AUTO-07p", ratio, ratio <= 3, "at most 3")


def compare(name: str, model: Model) -> None:
    ours = model.diagram()
    with TemporaryDirectory() as folder:
        peer = model.peer(folder, ours)
        count = max((ours.bifurcations["kind"] == "Hopf").sum(), 1)
        theirs = pd.concat(
            peer.diagram(100, 5, 0.02, k, tolerance=1e-8, points=600, longest=2000) for k in range(count)
        )
    special = theirs[theirs["kind"] != ""].round(6).drop_duplicates(["kind", "I"])
    span = np.ptp(model.bounds)
    misses = _misses(ours.bifurcations, special, span)
    longest = theirs.iloc[np.nanargmax(theirs["period_ms"].fillna(0))]
    print(f"\n{name}: AUTO's longest period is {longest['period_ms']:.0f} ms, at {longest['I']:.6f}")
    print(ours.bifurcations.iloc[:, :5].assign(from_auto=misses).to_string(index=False))
    if len(others := special[_misses(special, ours.bifurcations, span) > 100 * _ACCURACY]):
        print(f"Only in AUTO:\n{others.to_string(index=False)}")


if __name__ == "__main__":
    for name, model in {"Hodgkin and Huxley (1952)": HODGKIN_HUXLEY, **FURTHER}.items():
        compare(name, model)
