"""What all protocols share: running, exporting, and recording how a result was made."""

import os
import shutil
from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar
from uuid import uuid4

from brian2 import Quantity, ms

from brian_events import Limits, _checks
from brian_events._errors import warn
from brian_events._files import as_path
from brian_events._limits import limits_or_default
from brian_events.analysis._locking import DIVERGED, UNSETTLED
from brian_events.analysis._result import Provenance, Recipe, Result
from brian_events.analysis._ring_run import IRREGULAR
from brian_events.simulation._circuit import Steps, is_pilot
from brian_events.simulation._dispatch import resolve_target
from brian_events.simulation._engine import follow, make_batches, simulate
from brian_events.simulation._export import write_project
from brian_events.simulation._settings import METHODS, TARGETS, Settings
from brian_events.storage._archive import save

R = TypeVar("R", bound=Result)
DEFAULT_DT = 0.025 * ms
MANIFEST = "protocol.zip"
_ADVICE = {
    DIVERGED: "diverged: the integration blew up. Use a smaller dt",
    UNSETTLED: "had not settled by the limit. Raise max_cycles or a ring's max_duration, or use a smaller dt",
    IRREGULAR: "had no steady period. Check with a smaller dt that this is not the time grid's doing",
}


@dataclass(frozen=True, eq=False)
class Protocol(ABC, Generic[R]):
    """Base of all protocols. A protocol is an immutable description, checked when it is made."""

    def run(
        self,
        *,
        dt: Quantity = DEFAULT_DT,
        method: str = "rk4",
        target: str = "auto",
        traces: bool = False,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = True,
        limits: Limits | None = None,
    ) -> R:
        """Simulate, and return the result.

        Parameters
        ----------
        dt
            The longest time step. Under periodic input it shrinks a little, to divide the period.
        method
            "rk4", "rk2", "euler" or "exponential_euler".
        target
            "cpp_standalone", "numpy", or "auto" for C++ if there is a compiler.
        traces
            Also keep the voltage and the synaptic current at every step.
        executor
            A ``concurrent.futures`` executor or a Dask client. By default, this machine's cores.
        checkpoint
            A folder for finished work. The same call with the same folder resumes where it stopped.
        progress
            Show a bar on long runs.
        limits
            Bounds on the request's size.
        """
        settings = make_settings(dt, method, target, traces, limits, executor, checkpoint, progress)
        return self._finish(follow(self._course(settings), partial(simulate, settings=settings)))

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        dt: Quantity = DEFAULT_DT,
        method: str = "rk4",
        traces: bool = False,
        limits: Limits | None = None,
    ) -> Path:
        """Write a C++ project that ``make`` builds and runs without Python. `load_export` reads its output.

        Parameters
        ----------
        folder
            Must be new or empty.
        dt, method, traces, limits
            As for `run`.
        """
        destination = as_path("folder", folder).resolve()
        if destination.exists() and (destination.is_file() or any(destination.iterdir())):
            raise FileExistsError(f"folder {destination} is not empty; choose a new one.")
        settings = make_settings(dt, method, "auto", traces, limits)
        course = self._course(settings)
        requests = next(course)
        while is_pilot(requests):
            requests = course.send(simulate(requests, settings))
        draft = destination.with_name(f".{destination.name}-{uuid4().hex[:8]}")
        try:
            draft.mkdir(parents=True)
            write_project(make_batches(requests, settings), settings, draft)
            save(self._provenance(settings), draft / MANIFEST)
            if destination.exists():
                for item in list(draft.iterdir()):
                    item.rename(destination / item.name)
            else:
                draft.rename(destination)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return destination

    @abstractmethod
    def _steps(self, settings: Settings) -> Steps[R]: ...

    def _course(self, settings: Settings) -> Steps[R]:
        result = yield from self._steps(settings)
        return replace(result, provenance=self._provenance(settings))

    def _recipe(self) -> Recipe:
        arguments = {field.name: getattr(self, field.name) for field in fields(self)}
        nested = {name: x._recipe() for name, x in arguments.items() if isinstance(x, Protocol)}
        return Recipe(type(self).__name__, arguments | nested)

    def _provenance(self, settings: Settings) -> Provenance:
        chosen = {name: getattr(settings, name) for name in ("method", "target", "traces")}
        return Provenance(self._recipe(), {"dt": settings.dt * ms, **chosen})

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @staticmethod
    def _finish(result: R) -> R:
        column = next((result.table[name] for name in ("locking", "status") if name in result.table), ())
        statuses = [result.status] if hasattr(result, "status") else list(column)
        for status, advice in _ADVICE.items():
            if count := statuses.count(status):
                warn(f"{'The run' if len(statuses) == 1 else f'{count} of {len(statuses)} points'} {advice}.")
        return result


def make_settings(
    dt: Quantity,
    method: str,
    target: str,
    traces: bool,
    limits: Limits | None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Settings:
    step, bounds = _checks.duration_ms("dt", dt), limits_or_default(limits)
    _checks.one_of("method", method, METHODS)
    _checks.one_of("target", target, TARGETS)
    _checks.instance("traces", traces, bool, "True or False")
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    _checks.instance(
        "executor", executor, (Executor, type(None)), "a concurrent.futures executor or a Dask client"
    )
    folder = None if checkpoint is None else as_path("checkpoint", checkpoint)
    if folder is not None:
        if folder.is_file():
            raise NotADirectoryError(f"checkpoint must be a folder, but {folder} is a file.")
        folder.mkdir(parents=True, exist_ok=True)
    # An executor's hosts each see for themselves whether they have a compiler.
    chosen = target if executor is not None else resolve_target(target)
    return Settings(step, method, chosen, traces, bounds, executor, folder, bool(progress))
