"""What all kinds of border share: each is sought where it crosses a line on the sheet."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds, together
from ..branch.bifurcations import CROSSED
from ..single.cycles import NoOrbit, attempt
from ..single.newton import close
from .patches import Landing, Patch, Plane

# The reach is the length from the border to the solution on either side.
USUAL_REACH = 1e-3  # Most predictions are closer, and what interpolation leaves is of its square.
NARROW = 1.3e-4  # a bracket round an abrupt change

OF_A_REAL_ONE = (Status.FOLD, *CROSSED, Status.PERIOD_DOUBLING)
OF_A_PAIR = (Status.TORUS, Status.HOPF)
ENDLESS = (Status.HOMOCLINIC, Status.SNIC, Status.PERIOD_TOO_LONG)
MERGING = (Status.HOPF, Status.MEETS_BRANCH)


class Line(NamedTuple):
    """Across the border, a step ahead of a patch."""

    patch: Patch
    length: float
    landing: Landing | None
    furthest: float  # to either side, that the border may lie
    plane: Plane
    expected: float = 0.0  # where it probably does

    def at(self, offsets: Floats | list[float]) -> Rounds[list[Any]]:
        """A patch or a failure for each."""
        return together([attempt(self.patch.sampled(self.length, x, self.landing, close)) for x in offsets])


class Crossing(NamedTuple):
    base: Patch  # from which the next step is taken
    inner: Patch  # the nearest that was solved for on the inner side
    solution: Any  # that is reported
    is_stable_beside: bool
    edge: "Edge"  # for the next crossing
    offset: float = 0.0  # on its line, where that foretells the next
    doubt: float = 0.0  # in ms: what the interpolation may add to the solution's own error


def lost() -> NoOrbit:
    return NoOrbit(Status.NOT_CONVERGED, "The border was not found again near its last point.")


@dataclass(frozen=True)
class Edge(ABC):
    """How one kind of border is told."""

    kind: Status
    reach: float = USUAL_REACH
    shortest_chord = 2e-4  # over a shorter step, the noise in two crossings would pass for a bend

    @abstractmethod
    def crossing(self, line: Line) -> Rounds[Crossing]: ...
