"""The eigenvalues of a rest state, and the kind of a Hopf point. Rates are per second.

A delayed voltage is replaced by its values at Chebyshev's points, which gives the leading eigenvalues to many
digits (Breda, Maset and Vermiglio, SIAM J. Sci. Comput. 27, 2005).
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from .field import RestField, Shares

_POINTS = 24  # along a delay; they resolve an eigenvalue that turns about three times within it
_RELATIVE_ERROR = 1e-9  # of the Jacobian's size
_REAL = 1e-5  # of that size: the imaginary part that rounding can give to a double eigenvalue
_RADIUS = 1e-3  # of the variables' sizes, at which the rates are sampled around a Hopf point
_ANGLES = 8  # enough to keep the first three harmonics apart
_AGREES = 0.2  # between the coefficients at two radii


@dataclass(frozen=True, eq=False)
class Eigenvalues:
    values: np.ndarray  # complex, with the largest real part first
    size: float  # of the Jacobian with the parameter's column, which does not vanish at a fold

    @cached_property
    def outside(self) -> int:
        """How many grow."""
        return int((self.values.real > 0).sum())

    @property
    def beyond_one(self) -> int:
        """How many are real and grow."""
        return int(((self.values.real > 0) & (self.values.imag == 0)).sum())

    def excess(self, index: int) -> float:
        return float(self.values[index].real) if index < len(self.values) else -self.size

    def is_of_a_pair(self, index: int) -> bool:
        return bool(abs(self.values[index].imag) > _REAL * self.size)

    @cached_property
    def are_decided(self) -> bool:
        return bool((np.abs(self.values.real) > _RELATIVE_ERROR * self.size).all())

    @cached_property
    def stability(self) -> Status:
        if (self.values.real > _RELATIVE_ERROR * self.size).any():
            return Status.UNSTABLE
        return Status.STABLE if self.are_decided else Status.UNDETERMINED


@cache
def _chebyshev() -> tuple[Floats, Floats]:
    """The matrices from values at the points, from now back to -1, to their slopes and their coefficients."""
    points = np.cos(np.pi * np.arange(_POINTS + 1) / _POINTS)
    to_coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(points, _POINTS))
    derivatives = np.polynomial.chebyshev.chebder(to_coefficients, scl=2)
    return np.polynomial.chebyshev.chebvander(points, _POINTS - 1) @ derivatives, to_coefficients


def _with_pasts(field: RestField, slopes: Floats, delays: Floats, free: Floats) -> Floats:
    """The Jacobian of the free directions, followed by the past of each voltage that is heard late."""
    differences, to_coefficients = _chebyshev()
    sources = list(dict.fromkeys(field.heard))
    count = free.shape[1]
    matrix = np.zeros((count + _POINTS * len(sources),) * 2)
    matrix[:count, :count] = free.T @ slopes[:, : field.size] @ free
    for rank, source in enumerate(sources):
        own = np.flatnonzero(np.equal(field.heard, source))
        past = slice(count + rank * _POINTS, count + (rank + 1) * _POINTS)
        samples = np.zeros((_POINTS + 1, len(matrix)))  # The first is the present voltage.
        samples[0, :count] = free[source]
        samples[1:, past] = np.eye(_POINTS)
        longest = delays[own].max()
        heard = np.polynomial.chebyshev.chebvander(1 - 2 * delays[own] / longest, _POINTS) @ to_coefficients
        matrix[:count] += free.T @ slopes[:, field.size + own] @ heard @ samples
        matrix[past] = differences[1:] @ samples / longest
    return matrix


def eigenvalues_of(field: RestField, slopes: Floats, shares: Shares, free: Floats) -> Eigenvalues:
    """Given the slopes from `RestField.linearised`."""
    matrix = free.T @ field.without_delays(slopes)[:, : field.size] @ free
    size = float(np.linalg.norm(slopes)) or 1.0
    delays = field.delays_at(shares)
    if delays.max(initial=0) * size > _REAL:
        matrix = _with_pasts(field, slopes, delays, free)
    values = np.linalg.eigvals(matrix).astype(complex)
    if len(values) > free.shape[1]:  # Those that turn faster are only the points' own.
        values = values[np.abs(values.imag) * delays.max() < _POINTS]
    return Eigenvalues(values[np.lexsort((-values.imag, -values.real))], size)


@dataclass(frozen=True, eq=False)
class Wave:
    """The small oscillation at a Hopf point. Variables count in their sizes."""

    field: RestField
    values: Floats
    shares: Shares
    sizes: Floats
    frequency: float  # in radians per second

    def _lifted(self, rate: complex) -> np.ndarray:
        """From a change of the variables that goes as exp(rate t), to that of a place without its share."""
        lags = np.exp(-rate * self.field.delays_at(self.shares))
        identity = np.eye(self.field.size)
        return np.vstack([identity, lags[:, None] * identity[self.field.heard]])

    def _characteristic(self, rate: complex) -> np.ndarray:
        slopes = self.field.linearised(self.values, self.shares, self.sizes)[1][:, : -len(self.field.highs)]
        return np.asarray(rate * np.eye(self.field.size) - slopes @ self._lifted(rate))

    @property
    def shape(self) -> np.ndarray:
        """The eigenvector."""
        return np.linalg.svd(self._characteristic(1j * self.frequency))[2][-1].conj()

    def _harmonics(self, amplitudes: list[np.ndarray]) -> np.ndarray:
        """Of the rates, when the variables have these complex amplitudes in the harmonics from zero on."""
        field = self.field
        turns = np.exp(2j * np.pi * np.arange(_ANGLES) / _ANGLES)
        terms = [
            np.outer(turns**k, self._lifted(1j * k * self.frequency) @ own).real * (2 if k else 1)
            for k, own in enumerate(amplitudes)
        ]
        changes = np.sum(terms, axis=0) * np.append(self.sizes, self.sizes[field.heard])
        rest = field.places(self.values, self.shares)
        rates = field.rates(rest + np.pad(changes, ((0, 0), (0, len(field.highs))))) - field.rates(rest)
        return np.fft.fft(rates / self.sizes, axis=0) / _ANGLES

    def _lyapunov(self, radius: float) -> float:
        """The first Lyapunov coefficient, up to a positive factor.

        It is Kuznetsov's formula (Elements of Applied Bifurcation Theory, 5.4), with the second and third
        derivatives read off the harmonics of the rates on a small circle.
        """
        rate = 1j * self.frequency
        shape = self.shape
        mean, _, second = self._harmonics([0 * shape, radius * shape])[:3]
        offset = np.linalg.lstsq(self._characteristic(0), mean, rcond=None)[0]
        overtone = np.linalg.solve(self._characteristic(2 * rate), second)
        whole, half = (
            self._harmonics([k**2 * offset, k * radius * shape, k**2 * overtone])[1] for k in (1, 0.5)
        )
        left = np.linalg.svd(self._characteristic(rate))[0][:, -1].conj()
        slope = self._characteristic(rate * (1 + _REAL)) - self._characteristic(rate * (1 - _REAL))
        return float((left @ (whole - 2 * half) / (left @ slope @ shape) * rate).real / radius**3)

    @property
    def criticality(self) -> str:
        """It is empty where the coefficient cannot be told from zero, as in a model that is linear there."""
        narrow, wide = self._lyapunov(_RADIUS), self._lyapunov(2 * _RADIUS)
        if not abs(narrow - wide) < _AGREES * abs(narrow):
            return ""
        return "subcritical" if narrow > 0 else "supercritical"
