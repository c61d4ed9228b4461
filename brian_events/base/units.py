"""Brian2 quantities to and from the plain floats that tables hold."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2 import Quantity, amp, farad, get_dimensions, hertz, metre, second, siemens, volt
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

AREA = metre**2
CONDUCTANCES = (siemens.dim, (siemens / AREA).dim)
CAPACITANCES = (farad.dim, (farad / AREA).dim)
_SI_BASE = ("metre", "kilogram", "second", "amp", "kelvin", "mole", "candle")

# Dimension: (suffix of a column, that unit in SI, how a user writes it)
_CUSTOMARY = {
    DIMENSIONLESS: ("", 1.0, "a plain number"),
    second.dim: ("ms", 1e-3, "ms"),
    volt.dim: ("mV", 1e-3, "mV"),
    hertz.dim: ("Hz", 1.0, "Hz"),
    siemens.dim: ("nS", 1e-9, "nS"),
    amp.dim: ("pA", 1e-12, "pA"),
    farad.dim: ("pF", 1e-12, "pF"),
    (volt / amp).dim: ("Mohm", 1e6, "Mohm"),
    (volt / second).dim: ("mV_per_ms", 1.0, "mV/ms"),
    (siemens / AREA).dim: ("mS_per_cm2", 10.0, "msiemens/cm**2"),
    (amp / AREA).dim: ("uA_per_cm2", 1e-2, "uA/cm**2"),
    (farad / AREA).dim: ("uF_per_cm2", 1e-2, "uF/cm**2"),
}
_WRITTEN = {"msiemens/cm**2": "mS/cm²", "uA/cm**2": "µA/cm²", "uF/cm**2": "µF/cm²", "Mohm": "MΩ"}
_MOST_SHOWN = 32


def exponents(dim: Dimension) -> list[float]:
    """Powers of m, kg, s, A, K, mol and cd."""
    return [float(dim.get_dimension(name)) for name in ("m", "kg", "s", "A", "K", "mol", "cd")]


def declaration(dim: Dimension) -> str:
    """The unit as it stands after the colon of a Brian2 equation."""
    powers = zip(_SI_BASE, exponents(dim), strict=True)
    # Before NumPy 2.3, a unit to the power of 1 is no longer a unit.
    return "*".join(name if power == 1 else f"{name}**{power:g}" for name, power in powers if power) or "1"


def _customary(dim: Dimension) -> tuple[str, float, str]:
    return _CUSTOMARY.get(dim) or ("SI", 1.0, repr(dim))


def spelling(dim: Dimension) -> str:
    """The customary unit as a user would type it."""
    return _customary(dim)[2]


def column_name(name: str, dim: Dimension) -> str:
    """Name a table's column with its customary unit.

    Parameters
    ----------
    name
        Without the unit.
    dim
        The Brian2 dimension of its values.

    Returns
    -------
    str
        The name, followed by the unit.

    Examples
    --------
    >>> column_name("tau", second.dim)
    'tau_ms'
    """
    suffix = _customary(dim)[0]
    return f"{name}_{suffix}" if suffix else name


def column_scale(dim: Dimension) -> float:
    return _customary(dim)[1]


def rounded(number: float) -> float:
    """Without the rounding error that a change of unit leaves."""
    return float(f"{number:.14g}")


def with_unit(value: Any, dim: Dimension) -> Quantity:
    """From SI. It skips the checks of Brian2's own constructor, which takes ten times as long."""
    quantity = np.asarray(value, dtype=float).view(Quantity)
    quantity.dim = dim
    return quantity


def in_seconds(time_ms: Any) -> Quantity:
    """The same as ``time_ms * ms``."""
    return with_unit(np.multiply(time_ms, 1e-3), second.dim)


def column_values(value: Any) -> Floats:
    """Turn a quantity into plain numbers in its customary unit, without the conversion's rounding error.

    Parameters
    ----------
    value
        A number or an array, with or without units.

    Returns
    -------
    numpy.ndarray
        In the unit that `column_name` gives.

    Examples
    --------
    >>> column_values([0.5, 2] * second).tolist()
    [500.0, 2000.0]
    """
    scaled = np.asarray(value, dtype=float) / column_scale(get_dimensions(value))
    return np.array([rounded(x) for x in scaled.ravel().tolist()]).reshape(scaled.shape)


def to_ms(time: Quantity) -> float:
    """Turn a time into a plain number of milliseconds.

    Parameters
    ----------
    time
        A single one, with its unit.

    Returns
    -------
    float
        In ms.

    Examples
    --------
    >>> to_ms(0.5 * second)
    500.0
    """
    if (dim := get_dimensions(time)) is not second.dim and not _is_zero_or_nan(time):
        fault = "no units" if dim is DIMENSIONLESS else f"the wrong units ({spelling(dim)})"
        raise TypeError(f"time has {fault}; write it as a number times ms.")
    return rounded(float(time) / 1e-3)


def _is_zero_or_nan(value: Any) -> bool:
    """As plain numbers, these two are the same in any unit."""
    return get_dimensions(value) is DIMENSIONLESS and (value == 0 or bool(np.isnan(value)))


def from_ms(time: float | None) -> Quantity | None:
    """Turn a plain number of milliseconds into a time.

    Parameters
    ----------
    time
        In ms. It may be NaN or None.

    Returns
    -------
    Quantity or None
        None where there was no number.

    Examples
    --------
    >>> from_ms(12.5), from_ms(np.nan)
    (12.5 * msecond, None)
    """
    return None if time is None or math.isnan(time) else in_seconds(time)


def ms_or_nan(time: Quantity | None) -> float:
    return float("nan") if time is None else to_ms(time)


def written(dim: Dimension) -> str:
    """The customary unit as it stands in a paper; empty for a plain number."""
    return "" if dim is DIMENSIONLESS else _WRITTEN.get(spelling(dim), spelling(dim))


def shown(value: Any) -> str:
    """A scalar as text, in its customary unit as a user would type it."""
    dim = get_dimensions(value)
    number = f"{float(column_values(value)):.6g}"
    return number if dim is DIMENSIONLESS else f"{number} {spelling(dim)}"


def readable(value: Any, digits: int = 6) -> str:
    """Numbers with their customary unit, and dicts and tuples of them. Anything else as it prints."""
    if isinstance(value, Quantity) and value.size <= _MOST_SHOWN:
        numbers = ", ".join(f"{x:.{digits}g}" for x in column_values(value).ravel())
        return f"{f'[{numbers}]' if value.ndim else numbers} {written(value.dim)}".strip()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name}: {readable(x, digits)}" for name, x in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({', '.join(readable(x, digits) for x in value)})"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
