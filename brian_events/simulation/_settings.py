"""How a run is carried out."""

from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from .._limits import Limits

METHODS = ("rk4", "rk2", "euler", "exponential_euler")
TARGETS = ("auto", "cpp_standalone", "numpy")


@dataclass(frozen=True)
class Settings:
    dt: float  # ms
    method: str
    target: str
    traces: bool
    limits: Limits
    executor: Executor | None = None
    checkpoint: Path | None = None
    progress: bool = True
