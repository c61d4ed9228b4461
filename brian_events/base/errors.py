"""The package's own exceptions and warning."""

import inspect
import warnings


class SimulationError(RuntimeError):
    """A model could not be compiled or run, or its output is incomplete.

    Examples
    --------
    >>> try:
    ...     edf = EDFProtocol(Node(Synapse.inhibitory()), [40] * ms).run()
    ... except SimulationError as error:  # as when the compiler is broken
    ...     print(error)
    """


class NoRestingStateError(ValueError):
    """A neuron has no stable resting state, so it is not excitable.

    Examples
    --------
    >>> try:
    ...     HodgkinHuxley(I_bias=20 * uA / cm**2).rest
    ... except NoRestingStateError:
    ...     print("It fires by itself.")
    It fires by itself.
    """


class ResultWarning(UserWarning):
    """A result needs a second look, or was obtained in a slower way than usual.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ResultWarning):  # stop at any doubt
    ...     edf = EDFProtocol(Node(Synapse.inhibitory()), [40] * ms).run()
    """


def warn(message: str) -> None:
    """Issue a `ResultWarning` that points at the user's own line.

    Parameters
    ----------
    message
        A sentence that says what is in doubt, and what to do.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     warn("The last burst was cut off; run for longer.")
    >>> caught[0].category.__name__
    'ResultWarning'
    """
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "brian_events":
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, ResultWarning, stacklevel=level)
