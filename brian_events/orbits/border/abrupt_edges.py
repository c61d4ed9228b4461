"""Borders that have no smooth test, and are found by bisection."""

from dataclasses import dataclass, replace

import numpy as np

from ...analysis.status import Status
from ...experiment import Rounds
from ...experiment.protocol import accuracy_asked
from ..single.cycles import NoOrbit
from ..single.differences import EventsChanged
from .edges import NARROW, Crossing, Edge, Line, lost
from .patches import Patch

_PARTS = 4  # into which a bracket is cut at once
_AT_A_JUMP = (Status.OPEN, Status.NOT_IDENTIFIED, Status.BORDER_COLLISION)


@dataclass(frozen=True)
class AbruptEdge(Edge):
    """A spike that acts comes or goes, or the stability is lost too abruptly for a secant.

    If its kind is "open", all that is known is that Newton's method finds no stable orbit beyond it.
    """

    shortest_chord = 20 * NARROW

    def _is_inside(self, found: Patch | NoOrbit) -> bool:
        if isinstance(found, NoOrbit) or found.spectrum.outside:
            return False
        # Right at a jump the differences reach across it, and the error shows that.
        return self.kind not in _AT_A_JUMP or found.solution.error <= accuracy_asked()

    def _first_inside(self, line: Line) -> Rounds[Patch]:
        offset = self.reach
        while offset <= line.furthest:
            (found,) = yield from line.at([-offset])
            if self._is_inside(found):
                return found
            offset *= 3
        raise lost()

    def crossing(self, line: Line) -> Rounds[Crossing]:
        """Each guess comes from the last solution inside, since a rough one could lose a spike by itself."""
        inner = yield from self._first_inside(line)
        part = 2 * self.reach / _PARTS
        walked = 0.0
        while walked < 2 * line.furthest:
            found = yield from line._replace(patch=inner, length=0).at(part * np.arange(1, _PARTS + 1))
            count = next((k for k, x in enumerate(found) if not self._is_inside(x)), _PARTS)
            inner = found[count - 1] if count else inner
            walked += count * part
            if count == _PARTS:
                part *= 2
            elif part > NARROW:
                part /= _PARTS
            else:
                self._check_kind(inner, found[count])
                return Crossing(inner, inner, replace(inner.solution, bifurcation=self.kind), True, self)
        raise lost()

    def _check_kind(self, inner: Patch, outer: Patch | NoOrbit) -> None:
        if isinstance(outer, EventsChanged):
            kind = outer.kind
        elif isinstance(outer, NoOrbit):
            kind = Status.OPEN
        else:
            kind = inner.kind_of_crossing(inner, outer)
        # Where an orbit vanishes at a jump, it is chance whether Newton's method stalls or lands on the jump.
        is_as_vague = self.kind == Status.OPEN and kind in _AT_A_JUMP
        if kind != self.kind and not is_as_vague:
            raise NoOrbit(Status.CORNER, f"Beyond it the border is of another kind: {kind}.")
