"""Tell the user which of a result's numbers are missing or less accurate than was asked."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..analysis.status import Status
from ..base.deferred import changed
from ..base.units import Floats
from ..results.result import Recipe, Result, columns_of, verdicts_of
from ..simulation.outcome import Outcome, stiffness_of
from ..simulation.run.layout import SPIKES_PER_SECOND
from ..simulation.settings import Settings
from ..simulation.traced import STIMULUS_OWNERS

_ADAPT = "Leave out dt and method, and the step will be chosen for you"
_STATUS_COLUMNS = ("status", "locking", "primed_locking")
_BLOWN = (
    "diverged: a variable grew without bound or became undefined, or events never stopped coming. Check the "
    "model's signs, and that an exponential upstroke has a threshold and a reset. Where a switch such as "
    "int(x < 1) holds its own variable at the border, write it as a steep sigmoid. A synapse with "
    f"a delay carries at most {SPIKES_PER_SECOND} spikes a second"
)


def _how_to_wait(arguments: Collection[str]) -> str:
    """Given the arguments that the protocol was given a value for."""
    if "duration" in arguments:
        return "Raise duration"
    if "max_cycles" not in arguments:
        return "Raise max_duration"
    return "Raise max_cycles and max_duration" if "max_duration" in arguments else "Raise max_cycles"


def _advice(fixed: bool, arguments: Collection[str]) -> dict[str, str]:
    return {
        Status.DIVERGED: f"diverged: the integration blew up. {_ADAPT}; or use a smaller dt"
        if fixed
        else _BLOWN,
        Status.STIFF: (
            "was too stiff for our explicit steps; the notes name the variable. Keep the model out of that "
            "range, as with a weaker input, or bound that variable's rate with clip"
        ),
        Status.UNSETTLED: f"had not settled by the limit. {_how_to_wait(arguments)}",
        Status.NOT_CONVERGED: "found no orbit, since Newton's method did not converge. The notes say where",
        Status.IRREGULAR: f"had no steady period. {_ADAPT}" if fixed else "had no steady period",
        Status.ON_ITS_WAY: f"ended before activity could reach every neuron. {_how_to_wait(arguments)}",
        Status.UNRESOLVED: (
            f"gave another kind of response than an accurate run does. {_ADAPT}"
            if fixed
            else "gave another kind of response at each precision, as on a border, and so got no value"
        ),
    }


def _counted(flags: np.ndarray, noun: str) -> str:
    if len(flags) == 1:
        return "The run"
    first = ", ".join(map(str, np.flatnonzero(flags)[:8])) + (", ..." if flags.sum() > 8 else "")
    return f"{flags.sum()} of {len(flags)} {noun} (numbered {first})"


def _on_errors(errors: Floats, noun: str, settings: Settings) -> list[str]:
    too_large = np.isfinite(errors) & (errors > settings.accuracy)
    if not too_large.any():
        return []
    size = f"up to {errors[too_large].max():.2g} ms, more than the accuracy of {settings.accuracy:g} ms"
    if settings.dt is not None:
        return [f"A spot check finds {settings.method} at dt = {settings.dt:g} ms off by {size}. {_ADAPT}."]
    return [
        f"{_counted(too_large, noun)} may be off by {size}; such a point is very sensitive or settles slowly."
    ]


def _warnings(
    verdicts: Sequence[tuple[str, float]], noun: str, settings: Settings, arguments: Collection[str] = ()
) -> list[str]:
    if not any(status in _DOUBTFUL or error > settings.accuracy for status, error in verdicts):
        return []
    statuses = np.array([status for status, _ in verdicts], dtype=object)
    errors = np.array([error for _, error in verdicts], dtype=float)
    found = []
    for status, advice in _advice(settings.dt is not None, arguments).items():
        if (flags := statuses == status).any():
            found.append(f"{_counted(flags, noun)} {advice}.")
    return found + _on_errors(errors, noun, settings)


_DOUBTFUL = frozenset(_advice(False, ()))


def _given_arguments(recipe: Recipe | None) -> list[str]:
    """Those of a sweep are its protocol's, and the names that it sets."""
    if recipe is None:
        return []
    if isinstance(inner := recipe.arguments.get("protocol"), Recipe):
        return [*_given_arguments(inner), *recipe.arguments.get("values", ())]
    return [name for name, value in recipe.arguments.items() if value is not None]


def warnings_on_result(result: Result, settings: Settings) -> list[str]:
    """From the statuses and errors that its kind declares."""
    arguments = _given_arguments(result.provenance.recipe)
    columns = columns_of(type(result))
    if columns.status or columns.is_one_row or columns.error not in result.table:
        return _warnings(verdicts_of(result), "points", settings, arguments)
    # It has one status as a whole, as a branch does, and yet an error in each row.
    statuses = [(status, np.nan) for status, _ in verdicts_of(result)]
    errors = result.table[columns.error].to_numpy(dtype=float)
    return _warnings(statuses, "points", settings, arguments) + _on_errors(errors, "rows", settings)


def verdict_on(outcome: Outcome) -> tuple[str, float]:
    if outcome.diverged:
        return Status.STIFF if stiffness_of(outcome) else Status.DIVERGED, outcome.error_ms
    return Status.UNRESOLVED if math.isinf(outcome.error_ms) else "", outcome.error_ms


def tells_of_divergence(result: Result) -> bool:
    """A search's stray trials can diverge without a trace in its result."""
    return any(status == Status.DIVERGED for status, _ in verdicts_of(result))


def with_stiffness(result: Result, failures: Sequence[Outcome]) -> Result:
    """Given its trials that diverged. If all were only stiff, its statuses say that instead."""
    stiff = [x for x in map(stiffness_of, failures) if x is not None]
    if not stiff:
        return result
    worst = min(stiff, key=lambda x: x.time_constant)
    note = (
        f"The variable {worst.variable} is too stiff: at {worst.voltage} its time constant is "
        f"{1e3 * worst.time_constant:.2g} ms, and no step can be much longer."
    )
    changes: dict[str, Any] = {"notes": (*result.notes, note)}
    if len(stiff) == len(failures):
        changes["table"] = result.table.replace(
            {name: {Status.DIVERGED: Status.STIFF} for name in _STATUS_COLUMNS}
        )
        if getattr(result, "status", None) == Status.DIVERGED:
            changes["status"] = Status.STIFF
    return changed(result, **changes)


def warnings_on_trials(verdicts: Sequence[tuple[str, float]], settings: Settings) -> list[str]:
    """For a user's own kind of result, which declares nothing."""
    return _warnings(verdicts, "trials", settings)


def warnings_on_traces(result: Result, settings: Settings) -> list[str]:
    """A stimulus's own synapse is in only some of a protocol's runs, so only the result shows it missing."""
    traces = getattr(result, "traces", None) if settings.labels else None
    if traces is None:
        return []
    of_stimuli = [label for label in settings.labels if label.partition(".")[0] in STIMULUS_OWNERS]
    return [
        f"traces names {label!r}, but no stimulus here has a synapse of its own; write "
        f"'synapse.{label.partition('.')[2]}' for the model's."
        for label in of_stimuli
        if not traces.columns.str.startswith(label.replace(".", "_")).any()
    ]
