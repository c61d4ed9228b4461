"""The base of all protocols: running, exporting, and recording how a result was made."""

import gc
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, get_args

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..base import checks
from ..base.deferred import changed
from ..base.errors import warn
from ..base.files import atomic_folder
from ..base.limits import Limits, enforce_duration, enforce_points
from ..base.units import column_name, column_values
from ..io.archive import save
from ..results.result import Provenance, Recipe, Result, TracedResult
from ..simulation.building.processes import tidy_on_termination
from ..simulation.export.project import MANIFEST, write_project
from ..simulation.outcome import Outcome
from ..simulation.progress import progress, showing_progress
from ..simulation.run.accuracy import simulate
from ..simulation.run.residents import new_residents
from ..simulation.settings import DEFAULT_ACCURACY, Settings, make_settings
from ..simulation.trials import Trials, plan_of
from .accuracy_warnings import (
    tells_of_divergence,
    verdict_on,
    warnings_on_result,
    warnings_on_traces,
    warnings_on_trials,
    with_stiffness,
)
from .arguments import RemembersArguments, changed_arguments
from .rounds import Rounds, as_requests, follow, is_pilot

R = TypeVar("R", bound=Result)
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_COLLECTIONS_BETWEEN_DEEP_ONES = 100  # What outlives one collection is mostly the result, and stays.
_MOST_WARNINGS = 3  # a sweep could give one for each point, and the notes keep them all
_ACCURACY = DEFAULT_ACCURACY * ms
# Of the run under way: its settings, and the warnings about the trials of users' own protocols.
_running: ContextVar[tuple[Settings, list[str]]] = ContextVar("running")


class Size(NamedTuple):
    """What a protocol will ask for at the least, so that `Limits` can refuse it before any work.

    Attributes
    ----------
    points
        The number of trials.
    duration_ms
        The simulated time that one needs. If None, each trial's own duration is checked.

    Examples
    --------
    >>> Size(points=100, duration_ms=500.0)
    Size(points=100, duration_ms=500.0)
    """

    points: int = 1
    duration_ms: float | None = None


class Protocol(RemembersArguments, Generic[R]):
    """Base of all protocols. Define `trials` and `analyze`, or else `rounds`.

    Write ``__init__`` as you like, or use a dataclass. Its arguments are remembered, so that the protocol can
    be swept, and saved with its result.

    Examples
    --------
    >>> import pandas as pd
    >>> class Latency(Protocol):
    ...     def __init__(self, node):
    ...         self.node = node
    ...
    ...     def trials(self):
    ...         return Trial(self.node, Stimulus(times=[0] * ms))
    ...
    ...     def analyze(self, outcomes):
    ...         return pd.DataFrame({"latency_ms": outcomes[0].events_ms[0]})
    >>> Latency(Node(Synapse.inhibitory())).run().table["latency_ms"].round(2).tolist()
    [12.65]
    """

    keeps_traces: ClassVar[bool] = False
    """Whether ``run`` keeps traces unless it is told otherwise."""

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        if cls.rounds is Protocol.rounds and (
            cls.trials is Protocol.trials or cls.analyze is Protocol.analyze
        ):
            raise TypeError(
                f"{cls.__name__} must define trials(self) and analyze(self, outcomes), or rounds(self)."
            )
        return super().__new__(cls)

    def trials(self) -> Trials | Iterable[Trials]:
        """What to simulate: a `Trial`, or several."""
        raise NotImplementedError(f"{type(self).__name__} works in rounds.")

    def analyze(self, outcomes: list[Outcome]) -> pd.DataFrame | R:
        """Turn the trials' outcomes, which come in the same order, into a table or a `Result`."""
        raise NotImplementedError(f"{type(self).__name__} works in rounds.")

    def rounds(self) -> Rounds[pd.DataFrame | R]:
        """For trials that depend on earlier ones: a generator that does ``outcomes = yield trials``."""
        requests = as_requests(self.trials())
        for trials in {plan_of(trials).wiring: trials for trials in requests}.values():
            trials.check()
        return self.analyze((yield requests))

    def size(self) -> Size:
        """Override this to be refused early, where building the trials is itself much work."""
        return Size()

    def perform(self) -> Rounds[R]:
        """Run as part of another protocol's rounds: ``result = yield from other.perform()``."""
        settings, trial_warnings = _running.get()
        course = self.rounds()
        if not hasattr(course, "send"):
            raise TypeError("rounds must yield its trials, as in 'outcomes = yield [Trial(...)]'.")
        verdicts: list[tuple[str, float]] = []
        failures: list[Outcome] = []
        reply: Any = None
        while True:
            try:
                asked = course.send(reply)
            except StopIteration as stop:
                result = _as_result(stop.value)
                break
            reply = yield as_requests(asked)
            failures += [outcome for outcome in reply if outcome.diverged]
            if not is_built_in(type(self)):
                verdicts += map(verdict_on, reply)
        result = changed(result, provenance=Provenance(self._recipe(), settings.recorded()))
        if failures and (is_own_kind(result) or tells_of_divergence(result)):
            result = with_stiffness(result, failures)
        if is_own_kind(result):
            notes = warnings_on_trials(verdicts, settings)
            trial_warnings += notes
        else:
            notes = warnings_on_result(result, settings)
        return changed(result, notes=(*result.notes, *notes)) if notes else result

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with some of its arguments or of its model's parameters changed, named as for `Sweep`."""
        return self.with_arguments(**changed_arguments(self.arguments, values))

    def run(
        self,
        *,
        accuracy: Quantity = _ACCURACY,
        dt: Quantity | None = None,
        method: str | None = None,
        target: str = "auto",
        traces: bool | Iterable[str] | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = True,
        limits: Limits | None = None,
        seed: int | None = None,
    ) -> R:
        """Simulate, and return the result.

        Parameters
        ----------
        accuracy
            Each delay, shift and period is within this of the exact solution, or the result says otherwise.
        dt, method
            Either asks for a fixed step, which is then only spot-checked. The step is 0.025 ms by default,
            and shrinks a little to divide a period. The method is "rk4" by default, or "rk2", "euler" or
            "exponential_euler".
        target
            "cpp_standalone", "numpy", or "auto" for C++ if there is a compiler.
        traces
            True also keeps the voltage and the input current, every `dt` or 0.025 ms. A list of names keeps
            those variables or subexpressions too. ``"synapse.h"`` is a synapse's, where a neuron has that
            name too; ``"a->b.h"`` is one connection's, and ``"stimulus.h"`` that of a stimulus's own.
        executor
            A ``concurrent.futures`` executor or a Dask client. By default, this machine's cores.
        checkpoint
            A folder for finished work. The same call with the same folder resumes where it stopped.
        progress
            Show how far a long run has come, in a terminal or a notebook.
        limits
            Bounds on the request's size.
        seed
            For a model with noise. Without one, a seed is drawn, and kept in the result's provenance.
        """
        traces = self.keeps_traces if traces is None else traces
        settings = make_settings(
            accuracy, dt, method, target, traces, limits, executor, checkpoint, progress, seed
        )
        return carry_out(self, settings, lambda requests: simulate(requests, settings))

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        accuracy: Quantity = _ACCURACY,
        dt: Quantity | None = None,
        method: str | None = None,
        traces: bool | Iterable[str] | None = None,
        limits: Limits | None = None,
        seed: int | None = None,
    ) -> Path:
        """Write a C++ project that ``make`` builds and runs without Python. `load_export` reads its output.

        Parameters
        ----------
        folder
            Must be new or empty.
        accuracy, dt, method, traces, limits, seed
            As for `run`.
        """
        settings = make_settings(
            accuracy, dt, method, "auto", self.keeps_traces if traces is None else traces, limits, seed=seed
        )

        def pilots_only(requests: list[Trials]) -> list[Outcome]:
            if not is_pilot(requests):
                raise _MainRound(requests)
            return simulate(requests, settings)

        with tidy_on_termination(), atomic_folder("folder", folder) as (draft, destination):
            try:
                carry_out(self, settings, pilots_only)
            except _MainRound as main:
                write_project(main.args[0], settings, draft)
            else:
                raise ValueError(
                    "The protocol ended after its pilot runs, so there is nothing to export; run it."
                )
            save(Provenance(self._recipe(), settings.recorded()), draft / MANIFEST)
        return destination

    def _recipe(self) -> Recipe:
        kind = type(self)
        arguments = self.arguments
        nested = {name: x._recipe() for name, x in arguments.items() if isinstance(x, Protocol)}
        return Recipe(kind.__name__, arguments | nested, "" if is_built_in(kind) else kind.__module__)


def accuracy_asked() -> float:
    """Of the run under way, in ms."""
    return _running.get()[0].accuracy


class _MainRound(Exception):
    pass


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("brian_events.")


def is_own_kind(result: Result) -> bool:
    """Whether it is the result of a user's protocol, and none of the package's kinds."""
    kind: Any = type(result)
    return _is_own_kind(kind)


@lru_cache(maxsize=256)
def _is_own_kind(kind: Any) -> bool:
    return next(base for base in kind.__mro__ if is_built_in(base)) in (Result, TracedResult)


def result_kind(protocol: Protocol[Any]) -> type[Result]:
    """The class that it names as in ``Protocol[EDF]``, and else a plain `Result`."""
    named = (x for base in getattr(protocol, "__orig_bases__", ()) for x in get_args(base))
    return next((x for x in named if isinstance(x, type) and issubclass(x, Result)), Result)


def notes_besides_accuracy(result: Result) -> list[str]:
    """Of a result of the run under way."""
    if not result.notes or is_own_kind(result):
        return list(result.notes)
    on_accuracy = warnings_on_result(result, _running.get()[0])
    return [note for note in result.notes if note not in on_accuracy]


def _as_result(found: Any) -> Any:
    checks.instance("What a protocol returns", found, (pd.DataFrame, Result), "a DataFrame or a Result")
    result = found if isinstance(found, Result) else Result(table=found)
    if not is_own_kind(result):
        return result
    checks.instance("A result's table", table := result.table, pd.DataFrame, "a DataFrame")
    # A file keeps columns only.
    numbered = table.index.names == [None] and pd.api.types.is_integer_dtype(table.index)
    table = table.reset_index(drop=numbered)
    names = ["_".join(filter(None, map(str, x))) if isinstance(x, tuple) else str(x) for x in table.columns]
    if len(set(names)) < len(names):
        raise ValueError(f"The table's columns {names} must have different names.")
    columns = dict(map(_as_plain_numbers, names, (table.iloc[:, k] for k in range(len(names)))))
    return replace(result, table=pd.DataFrame(columns, index=table.index))


def _as_plain_numbers(name: str, column: pd.Series) -> tuple[str, pd.Series]:
    """Quantities go into their customary unit, which the column's name then tells."""
    items = column.tolist() if column.dtype == object else []
    dims = {x.dim for x in items if isinstance(x, Quantity) and not x.is_dimensionless}
    if not dims:
        return name, column
    if len(dims) > 1 or any(np.ndim(x) or not (isinstance(x, Quantity) or pd.isna(x)) for x in items):
        raise ValueError(
            f"The table's column {name!r} must hold single values with one unit; divide by that."
        )
    values = [float(column_values(x)) if isinstance(x, Quantity) else np.nan for x in items]
    full = column_name(name, dim := dims.pop())
    return name if name.endswith(column_name("", dim)) else full, pd.Series(values, column.index)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """A run makes many small objects, and the search for cycles among them would take a tenth of its time."""
    before = gc.get_threshold()
    if not 0 < before[0] < _OBJECTS_BETWEEN_COLLECTIONS:
        yield
        return
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, _COLLECTIONS_BETWEEN_DEEP_ONES, before[2])
    try:
        yield
    finally:
        gc.set_threshold(*before)


def carry_out(
    protocol: Protocol[R], settings: Settings, answer: Callable[[list[Trials]], list[Outcome]]
) -> R:
    points, duration = protocol.size()
    enforce_points(settings.limits, points)
    enforce_duration(settings.limits, duration or 0.0)

    def within_limits(requests: list[Trials]) -> list[Outcome]:
        if duration is None:
            # A trial that goes on from a state was timed by an earlier run, and so holds no slip of units.
            fresh = [plan.first.max() for plan in map(plan_of, requests) if not plan.states]
            enforce_duration(settings.limits, max(fresh, default=0.0))
        progress().rounds += 1
        return answer(requests)

    trial_warnings: list[str] = []
    with _rare_collections():
        token = _running.set((settings, trial_warnings))
        try:
            with tidy_on_termination(), new_residents(), showing_progress(settings.progress):
                result = follow(protocol.perform(), within_limits)
        finally:
            _running.reset(token)
        result_warnings = [] if is_own_kind(result) else warnings_on_result(result, settings)
        result_warnings += warnings_on_traces(result, settings)
    for message in dict.fromkeys([*trial_warnings[:_MOST_WARNINGS], *result_warnings]):
        warn(message)
    return result
