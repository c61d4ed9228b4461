"""What the walker asks of a point on a branch, whether that is an orbit or a rest state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds
from ..single.cycles import NoOrbit, attempt

T = TypeVar("T")

NEARLY_THERE = 2e-3  # the room at which a branch's end is located
_DETOUR = 1.15  # the way by a point between two others is at most so much longer than the straight one
_ON_THE_STEP = 0.1  # of its length; a solution so near to a step's curve lies on it
_BLUR = 1e-3  # of what `apart` gives, since an orbit's extremes are read at the integration's steps


class Spectrum(Protocol):
    """Multipliers or eigenvalues, with the most unstable first."""

    @property
    def outside(self) -> int: ...
    @property
    def beyond_one(self) -> int: ...
    @property
    def are_decided(self) -> bool: ...
    def excess(self, index: int) -> float: ...
    def is_of_a_pair(self, index: int) -> bool: ...


class Ending(NamedTuple):
    status: Status
    reason: str = ""
    last: Any = None  # the solution at the very end; without one, that is the point itself
    bifurcation: Status | None = None  # of that


def at_once(answer: T) -> Rounds[T]:
    """A course without trials."""
    yield from ()
    return answer


def room_left(size: float, before: float, length: float) -> float:
    """How much further a size takes to vanish, if it goes on shrinking as it did over this length."""
    return size * length / (before - size) if size < before else np.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Point(ABC):
    """A solution on a branch, and the way on."""

    solution: Any
    # The sign of the Jacobian's determinant, with the tangent as its last row. It stays the same round a
    # fold, and changes where two branches cross (Keller, Applications of Bifurcation Theory, 1977).
    orientation: int
    room: float = np.inf  # the length until the branch seems to end
    resolution: ClassVar[float] = 5e-5  # of a step, to which a bifurcation in it is located

    @property
    def noise(self) -> float:
        """Of a spectrum's `excess`, below which it counts as zero."""
        return 0.0

    @property
    @abstractmethod
    def values(self) -> Floats:
        """Of the parameters that move: one on a branch, and two on a border."""

    @property
    @abstractmethod
    def slopes(self) -> Floats:
        """Of those along the branch."""

    @property
    @abstractmethod
    def spans(self) -> Floats:
        """For each, the change that has a length of one."""

    @property
    @abstractmethod
    def heading(self) -> Floats:
        """The tangent, in the plain numbers whose length counts."""

    @property
    @abstractmethod
    def spectrum(self) -> Spectrum: ...

    @abstractmethod
    def reversed(self) -> Self: ...

    @abstractmethod
    def stepped(self, length: float) -> Rounds[Self]:
        """The solution on the plane across the tangent, so far along it."""

    @abstractmethod
    def landed(self, length: float, value: float, which: int = -1) -> Rounds[Self]:
        """The solution with this value of a parameter, which lies about so far along the tangent."""

    @abstractmethod
    def towards(self, other: Self, share: float) -> Self:
        """Interpolated between two that are close."""

    @abstractmethod
    def following(self, before: Self, length: float) -> Rounds[Self]:
        """With its `room`. It raises `NoOrbit` if it is not on the branch of the point before."""

    @abstractmethod
    def apart(self, solution: Any) -> float:
        """From any solution of its kind, wherever their cycles begin."""

    @abstractmethod
    def parameters_apart(self, solution: Any) -> float:
        """The part of that which lies in the parameters. It is quicker to tell."""

    @abstractmethod
    def kind_of_crossing(self, before: Self, after: Self) -> Status:
        """Of the bifurcation at this point, which lies between those."""

    @abstractmethod
    def ending(self, crawls: bool) -> Rounds[Ending | None]:
        """If the branch ends here for a reason of its own. If it `crawls`, only tiny steps succeed."""

    def stepped_beside(self, known: Self, length: float) -> Rounds[Self]:
        """As `stepped`, given a solution that lies close to that place."""
        return self.stepped(length)

    def curved_towards(self, neighbour: Self) -> Self:
        """With a better guess at what lies between and beyond the two."""
        return self

    def prepared(self, is_stuck: bool = False) -> Rounds[Self]:
        """Ready for a step. If it `is_stuck`, short steps from it have failed."""
        return at_once(self)

    def share_to_a_joint_crossing(self, other: Self) -> float | None:
        """Of the way there, if several multipliers seem to pass +1 at that one place."""
        return None

    def joint_crossing(self, length: float, after: Self) -> Rounds[tuple[float, Self] | None]:
        """The place and the point at which they do, about so far along the step to `after`; if they do."""
        return at_once(None)

    def events_until(self, other: Self) -> Status | None:
        """Whether a spike is gained or lost on the way there."""
        return None

    def beyond(self, leap: float, bounds: tuple[float, float]) -> Rounds[Self | None]:
        """The branch on the other side of a place where a spike that acts is gained or lost."""
        return at_once(None)

    @property
    def value(self) -> float:
        """Of the last parameter, and likewise the next two."""
        return float(self.values[-1])

    @property
    def slope(self) -> float:
        return float(self.slopes[-1])

    @property
    def span(self) -> float:
        return float(self.spans[-1])

    @property
    def rises(self) -> bool:
        return self.slope > 0

    def runs_like(self, other: "Point") -> bool:
        """Whether the two head the same way in the parameters."""
        return bool((self.slopes / self.spans) @ (other.slopes / other.spans) > 0)

    def marked(self, kind: Status) -> Self:
        return replace(self, solution=replace(self.solution, bifurcation=kind))


class Step(NamedTuple):
    before: Point
    after: Point
    length: float

    def share_to(self, solution: Any) -> float | None:
        """How far along the step a solution seems to lie, if it does."""
        near = self.before.apart(solution)
        far = self.after.apart(solution)
        is_between = near + far <= _DETOUR * self.before.apart(self.after.solution) + _BLUR
        return near / ((near + far) or 1) if is_between else None

    def passes(self, solution: Any) -> Rounds[bool]:
        """Another stretch of the branch may run close by, so the step is solved for at that place."""
        if (share := self.share_to(solution)) is None:
            return False
        if self.after.apart(solution) < _BLUR:  # A step that has landed on a bound is only about its length.
            return True
        there = yield from attempt(self.before.stepped(share * self.length))
        allowed = _ON_THE_STEP * self.before.apart(self.after.solution) + _BLUR
        return isinstance(there, NoOrbit) or there.apart(solution) < allowed
