"""How a run is carried out."""

import os
import secrets
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from brian2 import Quantity, ms

from ..base import checks
from ..base.errors import SimulationError, warn
from ..base.files import as_path, atomic_write
from ..base.limits import Limits, limits_or_default
from ..base.units import from_ms
from .building.compiler import find_compiler, how_to_get_a_compiler
from .code.schemes import ADAPTIVE, FIXED_METHODS

TARGETS = ("auto", "cpp_standalone", "numpy")
DEFAULT_ACCURACY = 0.001  # ms
DEFAULT_DT = 0.025  # ms
_FINEST_ACCURACY = 1e-7


@dataclass(frozen=True)
class Settings:
    accuracy: float  # ms
    dt: float | None  # ms; None for a step that adapts
    method: str
    target: str
    traces: bool
    limits: Limits
    executor: Executor | None = None
    checkpoint: Path | None = None
    progress: bool = True
    seed: int = 0
    labels: tuple[str, ...] = ()  # of the variables to trace, beside the voltage and the input
    drawn: Counter[str] = field(default_factory=Counter)  # the random trials of this run so far, by kind

    def recorded(self) -> dict[str, Any]:
        """As the arguments of ``run`` that repeat it."""
        recorded = {"dt": from_ms(self.dt), "method": None if self.dt is None else self.method}
        if self.drawn:
            recorded["seed"] = self.seed
        return recorded | {
            "target": self.target,
            "traces": self.labels or self.traces,
            "accuracy": from_ms(self.accuracy),
        }


def resolve_target(target: str) -> str:
    if target == "numpy":
        return target
    if find_compiler() is not None:
        return "cpp_standalone"
    if target != "auto":
        raise SimulationError(
            f"target='cpp_standalone' needs a C++ compiler, and none was found. {how_to_get_a_compiler()}"
        )
    warn(
        "No C++ compiler was found, so Brian2's NumPy runtime is used, and a run of a second will take "
        f"minutes. {how_to_get_a_compiler()}"
    )
    return "numpy"


def _seed(given: int | None, checkpoint: Path | None) -> int:
    """A drawn seed is kept with a checkpoint, so that the same call resumes the same run."""
    if given is not None:
        return checks.integer("seed", given, 0)
    kept = None if checkpoint is None else checkpoint / "seed.txt"
    if kept is not None and kept.is_file() and kept.read_text().isdigit():
        return int(kept.read_text())
    seed = secrets.randbits(48)
    if kept is not None:
        with atomic_write(kept) as file:
            file.write(str(seed).encode())
    return seed


def _labels(traces: Any) -> tuple[str, ...]:
    if isinstance(traces, bool):
        return ()
    checks.instance("traces", traces, Iterable, "True, False or a list of names such as ['n', 'I_Na']")
    listed = [traces] if isinstance(traces, str) else traces
    return tuple(dict.fromkeys(checks.sequence("traces", listed, str, "['n', 'I_Na']")))


def make_settings(
    accuracy: Quantity = DEFAULT_ACCURACY * ms,
    dt: Quantity | None = None,
    method: str | None = None,
    target: str = "auto",
    traces: bool | Iterable[str] = False,
    limits: Limits | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    seed: int | None = None,
) -> Settings:
    allowed = checks.duration_ms("accuracy", accuracy)
    bounds = limits_or_default(limits)
    if allowed < _FINEST_ACCURACY:
        raise ValueError(f"accuracy must be at least {_FINEST_ACCURACY:g} ms; rounding allows no better.")
    step = None
    scheme = ADAPTIVE
    if dt is not None or method is not None:
        step = DEFAULT_DT if dt is None else checks.duration_ms("dt", dt)
        scheme = method or "rk4"
        checks.one_of("method", scheme, FIXED_METHODS)
    checks.one_of("target", target, TARGETS)
    labels = _labels(traces)
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    checks.instance(
        "executor", executor, (Executor, type(None)), "a concurrent.futures executor or a Dask client"
    )
    folder = None if checkpoint is None else as_path("checkpoint", checkpoint)
    if folder is not None:
        if folder.is_file():
            raise NotADirectoryError(f"checkpoint must be a folder, but {folder} is a file.")
        folder.mkdir(parents=True, exist_ok=True)
    # An executor's hosts each see for themselves whether they have a compiler.
    chosen = target if executor is not None else resolve_target(target)
    return Settings(
        allowed,
        step,
        scheme,
        chosen,
        traces is not False,
        bounds,
        executor,
        folder,
        bool(progress),
        _seed(seed, folder),
        labels,
    )
