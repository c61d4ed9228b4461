"""Tell the user which of a result's numbers are missing or less accurate than was asked."""

from collections.abc import Sequence

import numpy as np

from ..analysis.status import Status
from ..results.result import Result
from ..simulation.outcome import Outcome
from ..simulation.settings import Settings

_ADAPT = "Leave out dt and method, and the step will be chosen for you"
_BLOWN = (
    "diverged: a variable grew without bound or became undefined, or events never stopped coming. Check the "
    "model's signs, and that an exponential upstroke has a threshold and a reset. Where a switch such as "
    "int(x < 1) holds its own variable at the border, write it as a steep sigmoid"
)


def _advice(fixed: bool) -> dict[str, str]:
    return {
        Status.DIVERGED: f"diverged: the integration blew up. {_ADAPT}; or use a smaller dt"
        if fixed
        else _BLOWN,
        Status.UNSETTLED: "had not settled by the limit. Raise max_cycles, or a circuit's max_duration",
        Status.NOT_CONVERGED: "found no orbit, since Newton's method did not converge. The notes say where",
        Status.IRREGULAR: f"had no steady period. {_ADAPT}" if fixed else "had no steady period",
        Status.ON_ITS_WAY: "ended before activity could reach every neuron. Run for longer",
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


def _warnings(statuses: Sequence[str], errors: Sequence[float], noun: str, settings: Settings) -> list[str]:
    found, words, sizes = [], np.array(statuses, dtype=object), np.array(errors, dtype=float)
    for status, advice in _advice(settings.dt is not None).items():
        if (flags := words == status).any():
            found.append(f"{_counted(flags, noun)} {advice}.")
    if (flags := np.isfinite(sizes) & (sizes > settings.accuracy)).any():
        size = f"up to {sizes[flags].max():.2g} ms, more than the accuracy of {settings.accuracy:g} ms"
        if settings.dt is not None:
            found.append(
                f"A spot check finds {settings.method} at dt = {settings.dt:g} ms off by {size}. {_ADAPT}."
            )
        else:
            found.append(
                f"{_counted(flags, noun)} may be off by {size}; such a point is very sensitive or settles "
                "slowly."
            )
    return found


def warnings_on_result(result: Result, settings: Settings) -> list[str]:
    """From the status and error columns of a built-in kind of result."""
    row = result.findings
    if "jitter_ms" in row:  # its error is a standard error
        row = {"status": row["status"], "error_ms": np.nan}
    if "status" in row:
        errors = result.table.get("error_ms", result.table.get("uncertainty_ms"))
        error = row.get("error_ms", np.nan if errors is None else errors.max())
        return _warnings([row["status"]], [error], "points", settings)
    statuses = next((result.table[name] for name in ("locking", "status") if name in result.table), ())
    errors = () if "jitter_ms" in result.table else result.table.get("error_ms", ())
    return _warnings(statuses, errors, "points", settings)


def warnings_on_outcomes(outcomes: Sequence[Outcome], settings: Settings) -> list[str]:
    statuses = [
        Status.DIVERGED if x.diverged else Status.UNRESOLVED if np.isinf(x.error_ms) else "" for x in outcomes
    ]
    return _warnings(statuses, [x.error_ms for x in outcomes], "trials", settings)
