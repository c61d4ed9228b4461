"""Clamp a circuit's voltages, and let its other variables settle.

That finds its rest states, since the voltages' own rates change their signs there. And it gives a search the
starts that an experimenter would try: hold a cell at one voltage, and let it go at another.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...base.units import Floats, column_scale
from ...models.conserved import PULL
from ...models.neuron import form_of
from ...models.rest import voltages_to_scan
from ...models.steady import made_steady
from ...simulation.wiring import wire
from ..single.coordinates import telling_sizes
from .field import RestField

_SCANNED = 400  # voltages at most, of which a circuit gets fewer
_MIXED_STARTS = 12  # for each cell, in which the cells of a circuit are held at different voltages
_SAME_REST = 1e-6  # of the variables' sizes
_SAME_SUM = 1e-3  # likewise; it is then set exactly
_SAME_SLOPES = 1e-4  # of the largest
_MIRROR_IMAGES = 2  # rests that can have the same slopes and yet be different
_TINY = 1e-9  # of its customary unit; a smaller value tells nothing of a variable's size
_LEAST_REACH = 0.25  # of the largest of a cell's telling voltages
_REACHES = (0.5, 1, 1, 2, 4)  # times the distance between those, by which a start can lie outside them


@dataclass(frozen=True, eq=False)
class Clamp:
    field: RestField
    share: float

    @classmethod
    def of(cls, field: RestField, share: float = 0.0) -> "Clamp":
        """The same one for all who ask, since its scan takes time."""
        return _clamp_of(field, share)

    @cached_property
    def _others(self) -> list[int]:
        """The variables that are not clamped."""
        return [k for k in range(self.field.size) if k not in self.field.structure.voltages]

    @cached_property
    def _usual_sizes(self) -> Floats:
        return sizes_among(self.field, self._usual_start[None])

    @cached_property
    def _free(self) -> Floats:
        return self.field.free_directions(self._usual_start, self._usual_sizes)

    def _off_the_usual_sums(self, values: Floats) -> Floats:
        return values - self.usual_sums_in(values, self._usual_sizes, self._free)

    def _rates(self, values: Floats) -> Floats:
        """With a pull on each conserved sum."""
        rates = self.field.rates(self.field.places(values, self.share))
        if self._free.shape[1] == self.field.size:
            return rates
        return rates - PULL * self._off_the_usual_sums(values)

    @cached_property
    def _usual_start(self) -> Floats:
        """In which a run would begin. It tells the values of conserved sums."""
        field = self.field
        wiring = wire(
            field.system.at(*(field.value_at(self.share) for _ in field.system.bounds))[0], (), None, True
        )
        starts = {True: [x.start for x in wiring.cells], False: [dict(x.start) for x in wiring.inputs]}
        return np.array(
            [starts[in_neuron][k].get(name, 0.0) for in_neuron, k, name in field.structure.variables.values()]
        )

    def held_at(self, voltages: Floats) -> Floats:
        """(start, variable), given (start, cell). What does not settle stays at its usual start."""
        values = np.tile(self._usual_start, (len(voltages), 1))
        values[:, self.field.structure.voltages] = voltages
        with np.errstate(all="ignore"):
            settled = made_steady(self._rates, values, self._others)
        return np.where(np.isnan(settled), values, settled)

    def _settles_like(self, other: "Clamp") -> bool:
        """It does where the parameter acts on the voltages alone, as a bias or a conductance does."""
        with np.errstate(all="ignore"):
            own, theirs = (clamp._rates(other._scan)[:, self._others] for clamp in (self, other))
        return np.array_equal(own, theirs, equal_nan=True)

    @cached_property
    def _scan(self) -> Floats:
        """(voltage, variable), with all cells clamped alike."""
        if self.share and self._settles_like(lowest := Clamp.of(self.field)):
            return lowest._scan
        cells = self.field.structure.cells
        scans = [voltages_to_scan(form_of(x.neuron).voltage_dim) for x in cells]
        count = max(map(len, scans)) if len(cells) == 1 else _SCANNED // 2
        return self.held_at(
            np.transpose([x[np.linspace(0, len(x) - 1, count).round().astype(int)] for x in scans])
        )

    @cached_property
    def rests(self) -> Floats:
        """(rest, variable). For one cell these are all within the scan; in a circuit some may be missed."""
        places = self.field.structure.voltages
        with np.errstate(all="ignore"):
            drifts = self._rates(self._scan)[:, places]
            guesses = self._scan[:-1][(drifts[:-1] * drifts[1:] <= 0).any(axis=1)]
            if len(guesses) > len(self._scan) / 4:  # Some voltage rests anywhere.
                guesses = guesses[:0]
            guesses = np.vstack([self._usual_start, guesses])
            if len(places) > 1:
                guesses = np.vstack([guesses, self._mixed(guesses)])
            found = self._with_the_usual_sums(made_steady(self._rates, guesses, list(range(self.field.size))))
            found = found[self.field.excess_of(found, self.share) < 0]
        sizes = sizes_among(self.field, found)
        is_like = (np.abs(found[:, None] - found) < _SAME_REST * sizes).all(axis=-1)
        found = found[~np.tril(is_like, -1).any(axis=1)]
        return self._without_copies(found) if len(places) == 1 else found

    def _with_the_usual_sums(self, rests: Floats) -> Floats:
        """Those of these. Far out in a scan, rates are so large that rounding changes what they conserve."""
        return rests[(np.abs(self._off_the_usual_sums(rests)) < _SAME_SUM * self._usual_sizes).all(axis=1)]

    def usual_sums_in(self, values: Floats, sizes: Floats, free: Floats) -> Floats:
        """These values, moved so that what is conserved is as at the usual start."""
        return self._usual_start + (values - self._usual_start) / sizes @ free @ free.T * sizes

    def _without_copies(self, rests: Floats) -> Floats:
        """A voltage that is an angle has each rest in every turn. The last below threshold is kept."""
        sizes = sizes_among(self.field, rests)
        slopes = np.array([self.field.linearised(x, self.share, sizes)[1].ravel() for x in rests])
        voltages = rests[:, self.field.structure.voltages[0]]
        nearest_first = np.argsort(-voltages if self.field.fires_on.any() else np.abs(voltages))
        kept: list[int] = []
        for k in nearest_first.tolist():
            copies = np.flatnonzero(
                np.abs(slopes - slopes[k]).max(axis=1) < _SAME_SLOPES * np.abs(slopes[k]).max()
            )
            if len(copies) <= _MIRROR_IMAGES or not set(copies.tolist()) & set(kept):
                kept.append(k)
        return rests[sorted(kept)]

    def _mixed(self, rests: Floats) -> Floats:
        count = _MIXED_STARTS * len(self.field.structure.cells)
        return self.held_at(self._random_voltages(rests, count, np.random.default_rng(0)))

    def way_to_threshold(self, values: Floats, cell: int) -> float:
        """From a cell's voltage in these values. It is NaN if the scan does not reach its threshold."""
        place = self.field.structure.voltages[cell]
        scan = np.tile(values, (len(self._scan), 1))
        scan[:, place] = self._scan[:, place]
        with np.errstate(all="ignore"):
            margins = self.field.margins(self.field.places(scan, self.share))[:, cell]
        ways = scan[:-1, place][(margins[:-1] <= 0) & (margins[1:] > 0)] - values[place]
        return float(min(ways, key=abs, default=np.nan))

    def _telling_voltages(self, rests: Floats, cell: int) -> tuple[Floats, float]:
        """Those of a cell's rests and of its threshold; and how far it is likely to stray from them."""
        place = self.field.structure.voltages[cell]
        known = np.append(
            rests[:, place], rests[0, place] + np.nan_to_num(self.way_to_threshold(rests[0], cell))
        )
        reach = max(np.ptp(known), _LEAST_REACH * np.abs(known).max())
        unit = column_scale(self.field.structure.dimensions[place])
        return known, reach if reach > _TINY * unit else unit

    def swing_of(self, cell: int) -> tuple[float, float]:
        """Well below its threshold, and as far above that as a spike is likely to go."""
        known, reach = self._telling_voltages(self._usual_start[None], cell)
        return float(min(known.min(), known.max() - reach)), float(known.max() + reach)

    def _random_voltages(self, rests: Floats, count: int, random: np.random.Generator) -> Floats:
        """(start, cell), around each cell's rests and its threshold."""
        columns = []
        for cell in range(len(self.field.structure.cells)):
            known, reach = self._telling_voltages(rests, cell)
            reaches = reach * random.choice(_REACHES, count)
            columns.append(
                random.uniform(known.min() - reaches, known.max() + np.minimum(reaches, reach) / 2)
            )
        return np.transpose(columns)

    def released(self, count: int, random: np.random.Generator) -> Floats:
        """(start, variable). Half are let go where they were held, and half at another voltage."""
        places = self.field.structure.voltages
        telling = np.vstack([self._usual_start, self.rests])
        held, let_go = np.split(self._random_voltages(telling, 2 * count, random), 2)
        values = self.held_at(held)
        values[::2, places] = let_go[::2]
        return values


@lru_cache(maxsize=32)
def _clamp_of(field: RestField, share: float) -> Clamp:
    return Clamp(field, share)


def sizes_among(field: RestField, values: Floats) -> Floats:
    """For each variable, a change that counts as large beside these rows of values."""
    units = np.array([column_scale(dim) for dim in field.structure.dimensions])
    sizes = telling_sizes(field.structure, np.abs(values).max(axis=0, initial=0))
    return np.where(sizes > _TINY * units, sizes, units)
