"""The branch of a ring of inhibitory nodes in AUTO-07p: collocation, with an exact Jacobian in Fortran."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import sympy

OBJECTS = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p")) / "lib"
_FOLD = 5  # AUTO's code for a fold of periodic orbits
_UNUSED = ("STPNT", "BCND", "ICND", "FOPT", "PVLS")
_CONSTANTS = """dat='orbit', NDIM={size}, IPS=2, IRS=0, ILP=1, ICP=[1,11], NTST={intervals}, NCOL={degree}
IAD=1, ISP=2, ISW=1, NMX=60, NPR=1000, IID=0, ITMX=8, ITNW=5, NWTN=3, JAC=1
EPSL={tolerance}, EPSU={tolerance}, EPSS={of_folds}
DS={first}, DSMIN=1e-4, DSMAX={step}, IADS=1, NPAR=1, THL={{11: 1.0}}
PAR={{1: 5.0}}, UZSTOP={{1: 6.0, 11: {longest}}}
"""


def is_installed() -> bool:
    return (OBJECTS / "main.o").exists() and shutil.which("gfortran") is not None


def _rates(state: list[sympy.Symbol], g_max: sympy.Symbol) -> list[sympy.Expr]:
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
            9 * (1 - s) * (1 + sympy.tanh((v_pre - 25) / 4)) / 2 - s,
        ]
    return rates


def _assignments(wanted: dict[str, sympy.Expr], prefix: str) -> list[str]:
    shared, values = sympy.cse(list(wanted.values()), sympy.numbered_symbols(prefix))
    pairs = [*((str(name), value) for name, value in shared), *zip(wanted, values, strict=True)]
    return [f"{name} = {sympy.fcode(value, source_format='free', standard=95)}" for name, value in pairs]


def _equation_file(nodes: int) -> str:
    state, g_max = list(sympy.symbols(f"y1:{5 * nodes + 1}")), sympy.Symbol("g")
    rates = _rates(state, g_max)
    slopes = {
        f"DFDU({i},{j})": rate.diff(variable)
        for i, rate in enumerate(rates, 1)
        for j, variable in enumerate(state, 1)
        if rate.has(variable)
    }
    slopes |= {f"DFDP({i},1)": rate.diff(g_max) for i, rate in enumerate(rates, 1)}
    lines = [
        "SUBROUTINE FUNC(NDIM,U,ICP,PAR,IJAC,F,DFDU,DFDP)",
        "IMPLICIT DOUBLE PRECISION (A-H,O-Z)",
        "DIMENSION U(NDIM), ICP(*), PAR(*), F(NDIM), DFDU(NDIM,NDIM), DFDP(NDIM,*)",
        "g = PAR(1)",
        *(f"{variable} = U({k})" for k, variable in enumerate(state, 1)),
        *_assignments({f"F({i})": rate for i, rate in enumerate(rates, 1)}, "a"),
        "IF (IJAC == 0) RETURN",
        "DFDU = 0",
        *_assignments(slopes, "b"),
        "END",
        *(f"SUBROUTINE {name}\nEND" for name in _UNUSED),
    ]
    return "\n".join(lines) + "\n"


@dataclass(frozen=True)
class Ring:
    folder: Path
    nodes: int
    longest: float  # the period at which the unstable part ends, in ms

    def build(self, orbit: np.ndarray) -> None:
        """`orbit` has a row of the time and all variables for each sample of one cycle."""
        (self.folder / "ring.f90").write_text(_equation_file(self.nodes))
        flags = ["-O2", "-march=native", "-fopenmp", "-ffree-line-length-none"]
        subprocess.run(["gfortran", *flags, "ring.f90", *OBJECTS.glob("*.o")], cwd=self.folder, check=True)
        for way in ("up", "down"):
            (self.folder / way).mkdir()
            np.savetxt(self.folder / way / "orbit.dat", orbit)

    def branch(self, intervals: int, degree: int, step: float, tolerance: float = 1e-5) -> np.ndarray:
        """Rows of g_max, the period, and whether it is a fold. The two directions get a core each."""
        running = []
        for way, sign in (("up", 1), ("down", -1)):
            settings = {"intervals": intervals, "degree": degree, "step": step, "first": sign * step / 4}
            settings |= {"tolerance": tolerance, "of_folds": 100 * tolerance}
            constants = _CONSTANTS.format(size=5 * self.nodes, longest=self.longest, **settings)
            (self.folder / way / "fort.2").write_text(constants)
            running.append(
                subprocess.Popen(
                    [self.folder / "a.out"],
                    cwd=self.folder / way,
                    env=os.environ | {"OMP_NUM_THREADS": "1"},
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,  # it reports every underflow
                )
            )
        for process in running:
            process.wait()
        lines = [
            line.split()
            for way in ("up", "down")
            for line in (self.folder / way / "fort.7").read_text().splitlines()
        ]
        return np.array([(float(x[4]), float(x[-1]), int(x[2]) == _FOLD) for x in lines if x[0] != "0"])
