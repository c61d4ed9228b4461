"""The package's own exceptions and warning."""

import inspect
import warnings


class SimulationError(RuntimeError):
    """A model could not be compiled or run, or its output is incomplete."""


class NoRestingStateError(ValueError):
    """A neuron has no stable resting state, so it is not excitable."""


class ResultWarning(UserWarning):
    """A result needs a second look, or was obtained in a slower way than usual."""


def warn(message: str) -> None:
    """Issue a `ResultWarning` that points at the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "brian_events":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, ResultWarning, stacklevel=level)
