"""Branches and diagrams in AUTO-07p: collocation, with an exact Jacobian in Fortran."""

import os
import shutil
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sympy

OBJECTS = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p")) / "lib"
_FOLD = 5  # AUTO's code for a fold of periodic orbits
_HOPF = 3
_KINDS = {2: "fold", 3: "Hopf", 5: "fold", 7: "period doubling", 8: "torus"}
_UNUSED = ("BCND", "ICND", "FOPT", "PVLS")
_CONSTANTS = """dat='orbit', NDIM={size}, IPS=2, IRS=0, ILP=1, ICP=[1,11], NTST={intervals}, NCOL={degree}
IAD=1, ISP=2, ISW=1, NMX=200, NPR=1000, IID=0, ITMX=8, ITNW=5, NWTN=3, JAC=1
EPSL={tolerance}, EPSU={tolerance}, EPSS={of_folds}
DS={first}, DSMIN=1e-4, DSMAX={step}, IADS=1, NPAR=1, THL={{11: 1.0}}
PAR={{1: 5.0}}, UZSTOP={{1: 6.0, 11: {longest}}}
"""
_OF_A_CELL = """NDIM={size}, IPS={kind}, IRS={label}, ILP=1, ICP=[{free}], NTST={intervals}, NCOL={degree}
IAD=1, ISP=2, ISW=1, NMX={points}, NPR=10000, IID=0, ITMX=8, ITNW=5, NWTN=3, JAC=1
EPSL={tolerance}, EPSU={tolerance}, EPSS={tolerance}
DS=0.005, DSMIN=1e-6, DSMAX={step}, IADS=1, NPAR=1, THL={{11: 0.02}}
UZSTOP={{1: [-1e-9, 1.0], 11: {longest}}}
"""


_OF_A_FOLD = """NDIM=10, IPS=2, IRS={label}, ILP={finds}, ICP=[{free}], NTST={intervals}, NCOL={degree}
IAD=1, ISP={finds}, ISW={way}, NMX={points}, NPR=1000, IID=0, ITMX=8, ITNW=5, NWTN=3, JAC=1
EPSL={tolerance}, EPSU={tolerance}, EPSS=1e-4
DS={first}, DSMIN=1e-5, DSMAX={step}, IADS=1, NPAR=2, THL={{11: 0.0}}
{more}
"""


def is_installed() -> bool:
    return (OBJECTS / "main.o").exists() and shutil.which("gfortran") is not None


def _rates(state: list[sympy.Symbol], g_max: sympy.Symbol, tau_decay: Any = 1) -> list[sympy.Expr]:
    """Per ms, of each node's v, m, h, n and s. The unit of v is 100 mV, so that all weigh alike."""
    rates = []
    for first in range(0, len(state), 5):
        m, h, n, s = state[first + 1 : first + 5]
        v, v_pre = 100 * state[first], 100 * state[first - 5]
        u = v + 10.6
        fast = sympy.exp(-u / 10)  # shared by three rates
        rates += [
            (120 * m**3 * h * (104.4 - v) + 36 * n**4 * (-22.6 - v) - 0.3 * v + g_max * s * (-20 - v)) / 100,
            (25 - u) / 10 / (np.exp(2.5) * fast - 1) * (1 - m) - 4 * sympy.exp(-u / 18) * m,
            0.07 * sympy.exp(-u / 20) * (1 - h) - h / (np.exp(3) * fast + 1),
            0.01 * (10 - u) / (np.e * fast - 1) * (1 - n) - 0.125 * sympy.exp(-u / 80) * n,
            (10 - 1 / tau_decay) * (1 - s) * (1 + sympy.tanh((v_pre - 25) / 4)) / 2 - s / tau_decay,
        ]
    return rates


def _assignments(wanted: dict[str, sympy.Expr], prefix: str) -> list[str]:
    shared, values = sympy.cse(list(wanted.values()), sympy.numbered_symbols(prefix))
    pairs = [*((str(name), value) for name, value in shared), *zip(wanted, values, strict=True)]
    return [f"{name} = {sympy.fcode(value, source_format='free', standard=95)}" for name, value in pairs]


def _compile(
    folder: Path, state: list[sympy.Symbol], rates: list[sympy.Expr], start: Sequence[str] = ()
) -> None:
    """The parameter is named g, and any second one tau.

    `start` holds the statements that set a first equilibrium.
    """
    parameters = [x for x in sympy.symbols("g tau") if any(rate.has(x) for rate in rates)]
    slopes = {
        f"DFDU({i},{j})": rate.diff(variable)
        for i, rate in enumerate(rates, 1)
        for j, variable in enumerate(state, 1)
        if rate.has(variable)
    }
    of_the_parameters = {
        f"DFDP({i},{k})": rate.diff(x) for i, rate in enumerate(rates, 1) for k, x in enumerate(parameters, 1)
    }
    lines = [
        "SUBROUTINE FUNC(NDIM,U,ICP,PAR,IJAC,F,DFDU,DFDP)",
        "IMPLICIT DOUBLE PRECISION (A-H,O-Z)",
        "DIMENSION U(NDIM), ICP(*), PAR(*), F(NDIM), DFDU(NDIM,NDIM), DFDP(NDIM,*)",
        *(f"{x} = PAR({k})" for k, x in enumerate(parameters, 1)),
        *(f"{variable} = U({k})" for k, variable in enumerate(state, 1)),
        *_assignments({f"F({i})": rate for i, rate in enumerate(rates, 1)}, "a"),
        "IF (IJAC == 0) RETURN",
        "DFDU = 0",
        *_assignments(slopes, "b"),
        "IF (IJAC == 1) RETURN",
        *_assignments(of_the_parameters, "c"),
        "END",
        *("SUBROUTINE STPNT(NDIM,U,PAR,T)", "DOUBLE PRECISION U(NDIM), PAR(*), T", *start, "END"),
        *(f"SUBROUTINE {name}\nEND" for name in _UNUSED),
    ]
    (folder / "model.f90").write_text("\n".join(lines) + "\n")
    flags = ["-O2", "-march=native", "-fopenmp", "-ffree-line-length-none"]
    subprocess.run(["gfortran", *flags, "model.f90", *OBJECTS.glob("*.o")], cwd=folder, check=True)


def _started(program: Path, folder: Path, constants: str) -> subprocess.Popen[bytes]:
    (folder / "fort.2").write_text(constants)
    # It reports every underflow.
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        [program], cwd=folder, env=os.environ | {"OMP_NUM_THREADS": "1"}, stdout=quiet, stderr=quiet
    )


def _end_within(running: list[subprocess.Popen[bytes]], patience: float) -> bool:
    """In so many seconds. With too coarse a mesh, AUTO can crawl for minutes."""
    deadline = time.monotonic() + patience
    try:
        for process in running:
            process.wait(max(deadline - time.monotonic(), 0))
    except subprocess.TimeoutExpired:
        for process in running:
            process.kill()
            process.wait()
        return False
    return True


def _points_in(folder: Path) -> list[list[str]]:
    return [x for x in map(str.split, (folder / "fort.7").read_text().splitlines()) if x[0] != "0"]


@dataclass(frozen=True)
class Cell:
    """A model's rest states, and the orbits from a Hopf point. It is told where to begin."""

    folder: Path
    rates: Mapping[str, str]  # per ms, in the variables and the parameter I
    scales: Sequence[float]  # of the variables, so that all weigh alike
    bounds: tuple[float, float]

    def build(self, rest: Sequence[float]) -> None:
        """Given an equilibrium at the lower bound."""
        low, high = self.bounds
        state = list(sympy.symbols(f"y1:{len(rest) + 1}"))
        names = {name: scale * y for name, scale, y in zip(self.rates, self.scales, state, strict=True)}
        names["I"] = low + (high - low) * sympy.Symbol("g")
        rates = [
            sympy.sympify(text, names) / scale
            for text, scale in zip(self.rates.values(), self.scales, strict=True)
        ]
        start = [f"U({k}) = {x:.17f}d0" for k, x in enumerate(np.divide(rest, self.scales), 1)]
        _compile(self.folder, state, rates, [*start, "PAR(1) = 0"])

    def diagram(self, intervals: int, degree: int, step: float, hopf: int = 0, **more: float) -> pd.DataFrame:
        """The kind, the parameter and the period of each point. The orbits begin at this Hopf point."""
        settings = {"size": len(self.rates), "intervals": intervals, "degree": degree, "step": step}
        settings |= {"tolerance": 1e-6, "points": 2000, "longest": 1e4} | more
        rows = []
        label = 0
        for kind in (1, 2):
            constants = _OF_A_CELL.format(
                kind=kind, label=label, free="1, 11" if kind == 2 else "1", **settings
            )
            _started(self.folder / "a.out", self.folder, constants).wait()
            points = _points_in(self.folder)
            rows += [
                (_KINDS.get(abs(int(x[2])) % 10, ""), float(x[4]), float(x[-1]) if kind == 2 else np.nan)
                for x in points
            ]
            labels = [int(x[3]) for x in points if int(x[2]) == _HOPF]
            if kind == 2 or not labels:
                break
            label = labels[hopf]
            (self.folder / "fort.8").replace(self.folder / "fort.3")
        table = pd.DataFrame(rows, columns=["kind", "I", "period_ms"])
        return table.assign(I=self.bounds[0] + np.ptp(self.bounds) * table["I"])


@dataclass(frozen=True)
class Ring:
    folder: Path
    nodes: int
    longest: float  # the period at which the unstable part ends, in ms

    def build(self, orbit: np.ndarray) -> None:
        """`orbit` has a row of the time and all variables for each sample of one cycle."""
        state = list(sympy.symbols(f"y1:{5 * self.nodes + 1}"))
        _compile(self.folder, state, _rates(state, sympy.Symbol("g")))
        for way in ("up", "down"):
            (self.folder / way).mkdir()
            np.savetxt(self.folder / way / "orbit.dat", orbit)

    def branch(
        self, intervals: int, degree: int, step: float, tolerance: float = 1e-5, patience: float | None = None
    ) -> np.ndarray:
        """Rows of g_max, the period, and whether it is a fold. The two directions get a core each."""
        running = []
        for way, sign in (("up", 1), ("down", -1)):
            settings = {"intervals": intervals, "degree": degree, "step": step, "first": sign * step / 4}
            settings |= {"tolerance": tolerance, "of_folds": 100 * tolerance}
            constants = _CONSTANTS.format(size=5 * self.nodes, longest=self.longest, **settings)
            running.append(_started(self.folder / "a.out", self.folder / way, constants))
        if patience is not None and not _end_within(running, patience):
            return np.empty((0, 3))
        for process in running:  # Waiting with a deadline polls, which would blur a short time.
            process.wait()
        lines = [x for way in ("up", "down") for x in _points_in(self.folder / way)]
        return np.array([(float(x[4]), float(x[-1]), int(x[2]) == _FOLD) for x in lines])


@dataclass(frozen=True)
class Fold:
    """That of the ring of two, in g_max and tau_decay. It is found first, and only its curve is timed."""

    folder: Path
    intervals: int
    degree: int

    @staticmethod
    def build(folder: Path, orbit: np.ndarray) -> None:
        """As for a `Ring`."""
        state = list(sympy.symbols("y1:11"))
        _compile(folder, state, _rates(state, *sympy.symbols("g tau")))
        np.savetxt(folder / "orbit.dat", orbit)

    def _start(self, place: Path, **settings: Any) -> subprocess.Popen[bytes]:
        usual: dict[str, Any] = {
            "intervals": self.intervals,
            "degree": self.degree,
            "tolerance": 1e-5,
            "points": 300,
        }
        usual |= {"finds": 0, "way": 2, "free": "1, 2, 11", "first": 0.1, "step": 0.5}
        return _started(self.folder / "a.out", place, _OF_A_FOLD.format(**usual | settings))

    def _last_label(self) -> int:
        (self.folder / "fort.8").replace(self.folder / "fort.3")
        return int(_points_in(self.folder)[-1][3])

    def find(self) -> int | None:
        """The label from which the curve is followed. AUTO needs one more run to set that up."""
        more = "dat='orbit', PAR={1: 5.0, 2: 1.0}, STOP=['LP1']"
        self._start(self.folder, label=0, finds=1, way=1, free="1, 11", first=-0.1, more=more).wait()
        if int(_points_in(self.folder)[-1][2]) != _FOLD:
            return None
        self._start(self.folder, label=self._last_label(), points=5, more="").wait()
        label = self._last_label()
        for way in ("up", "down"):
            (self.folder / way).mkdir(exist_ok=True)
            shutil.copy(self.folder / "fort.3", self.folder / way)
        return label

    def curve(self, label: int, step: float, tolerance: float = 1e-5) -> np.ndarray:
        """Rows of g_max and tau_decay, in order. The two directions get a core each."""
        settings = {"label": label, "step": step, "tolerance": tolerance, "more": "UZSTOP={2: [0.5, 2.0]}"}
        ways = {"up": step / 4, "down": -step / 4}
        for process in [self._start(self.folder / way, first=x, **settings) for way, x in ways.items()]:
            process.wait()
        up, down = ([(float(x[4]), float(x[-2])) for x in _points_in(self.folder / way)] for way in ways)
        return np.array([*reversed(down), *up])
