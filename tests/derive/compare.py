"""Pairs each stored entry with its derivation, and compares the two number by number."""

import json
import math
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

from . import networks, nodes, orbits

DATA = Path(__file__).parents[1] / "data"
DERIVATIONS = {"reference": nodes.DERIVATIONS, "networks": networks.DERIVATIONS, "orbits": orbits.DERIVATIONS}
# This entry is a sentence for the reader, so there is nothing in it to derive.
PROSE = "units"

# JSON drops trailing zeros, so a number does not show how it was rounded.
DECIMALS = {"reference": 4, "networks": 4, "orbits": 5}
DECIMALS_OF_NETWORK_LAGS = 3
# This allows for the derivation's own error and for nothing else. Making the solvers' tolerances a hundred
# times tighter, and those for settling and for roots ten times, moves no derived value by as much.
TOLERANCE = 1e-6


def stored_entries(file):
    entries = json.loads((DATA / f"{file}.json").read_text(encoding="utf-8"))
    return {name: entry for name, entry in entries.items() if name != PROSE}


@dataclass(frozen=True)
class Comparison:
    path: tuple
    stored: object
    derived: object
    allowed: float

    @property
    def difference(self):
        """It is infinite for what no tolerance should excuse, such as a number in place of a null, or NaN."""
        if isinstance(self.stored, Real) and isinstance(self.derived, Real):
            difference = abs(self.derived - self.stored)
            return math.inf if math.isnan(difference) else difference
        return 0.0 if self.stored == self.derived else math.inf

    @property
    def agrees(self):
        return self.difference <= self.allowed


def allowed_difference(file, path):
    decimals = DECIMALS_OF_NETWORK_LAGS if file == "networks" and "lags" in path else DECIMALS[file]
    return 0.5 * 10.0**-decimals + TOLERANCE


def compare(file, stored, derived, path=()):
    """One comparison for each stored value. Tables of unlike shape count as one value that differs."""
    if isinstance(stored, dict) and isinstance(derived, dict) and stored.keys() == derived.keys():
        keys = list(stored)
    elif isinstance(stored, list) and isinstance(derived, list) and len(stored) == len(derived):
        keys = range(len(stored))
    else:
        return [Comparison(path, stored, derived, allowed_difference(file, path))]
    return [found for key in keys for found in compare(file, stored[key], derived[key], (*path, key))]
