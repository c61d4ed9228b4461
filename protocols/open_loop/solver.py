"""Find the period and phases at which every neuron answers when the pattern assumes. Times are in ms."""

from dataclasses import dataclass, replace

import numpy as np

from brian_events import Stimulus
from brian_events.analysis import loop_multiplier, wrapped
from brian_events.experiment import Rounds, together

from ..chains.shapes import Floats
from .opened import PRIMING, Cut, Shapes, next_shapes, phases_of, playing
from .timing_errors import response_to_error

_NUDGE = 3e-4  # of the period, for differences
_LONGEST_STEP = 0.08  # of the period
_MEMORY = 20  # cycles over which a neuron's response to an error is followed


@dataclass(frozen=True)
class Guess:
    period: float
    phases: Floats  # the first is zero
    shapes: Shapes
    miss: float = np.inf  # the largest distance of an answer from its assumed time
    errors: tuple[float, float] = (np.inf, np.inf)  # of the period, and of the phases
    cycles: float = 0.0  # that the slowest neuron took to settle

    def distance(self, other: "Guess") -> float:
        """As a share of the period."""
        lags = wrapped(self.phases / self.period - other.phases / other.period, 1.0)
        return max(float(np.abs(lags).max()), abs(self.period / other.period - 1))


@dataclass(frozen=True)
class Solver:
    cuts: list[Cut]
    pacemakers: dict[int, float]

    def _linearised(
        self, guesses: list[Guess], checked: bool = False
    ) -> Rounds[tuple[Floats, Floats, Floats, Floats]]:
        """The misses (guess, neuron), their derivatives by the period and each phase, errors and cycles."""
        periods, phases = np.array([x.period for x in guesses]), np.array([x.phases for x in guesses])
        count, size, step = len(guesses), len(self.cuts), _NUDGE * periods
        driven = {k: sorted(set(cut.sources)) for k, cut in enumerate(self.cuts) if k not in self.pacemakers}
        courses = []
        for k, sources in driven.items():
            # Shifting all of a neuron's sources shifts its answer alike, which gives the first one's part.
            moved = [phases + np.outer(step, np.arange(size) == j) for j in sources[1:]]
            all_periods = np.concatenate([periods, periods + step, *[periods] * len(moved)])
            courses.append(
                self.cuts[k].respond(
                    guesses[0].shapes, all_periods, np.vstack([phases, phases, *moved]), checked=checked
                )
            )
        misses, slopes, errors, cycles = (
            np.zeros((count, size)),
            np.zeros((count, size, size + 1)),
            np.zeros((count, size)),
            np.zeros(count),
        )
        for (k, sources), runs in zip(driven.items(), (yield from together(courses)), strict=True):
            plain, longer, *others = phases_of(runs).reshape(-1, count)
            misses[:, k] = wrapped(plain - phases[:, k], periods)
            slopes[:, k, 0] = (wrapped(longer - phases[:, k], periods + step) - misses[:, k]) / step
            parts = [wrapped(x - plain, periods) / step for x in others]
            slopes[:, k, np.add(sources, 1)] = np.transpose([1 - sum(parts, np.zeros(count)), *parts])
            slopes[:, k, k + 1] -= 1
            errors[:, k] = np.nan_to_num([run.error_ms for run in runs[:count]])
            cycles = np.maximum(cycles, [run.duration_ms for run in runs[:count]] / periods)
        for k, own in self.pacemakers.items():
            misses[:, k], slopes[:, k, 0] = own - periods, -1
        return misses, np.delete(slopes, 1, axis=2), errors, cycles

    def improved(self, guesses: list[Guess], checked: bool = False) -> Rounds[list[Guess | None]]:
        """One damped Newton step for guesses that share their shapes. None where a neuron does not lock."""
        found: list[Guess | None] = []
        for x, miss, slopes, errors, cycles in zip(
            guesses, *(yield from self._linearised(guesses, checked)), strict=True
        ):
            if not (np.isfinite(miss).all() and np.isfinite(slopes).all()):
                found.append(None)
                continue
            inverse = np.linalg.pinv(slopes, 1e-7)
            change = -inverse @ miss
            unsure = np.abs(change) + np.abs(inverse) @ errors
            change *= min(1, _LONGEST_STEP * x.period / max(np.abs(change).max(), 1e-12))
            period = x.period + change[0]
            phases = (x.phases + np.append(0, change[1:])) % period
            found.append(
                Guess(
                    period,
                    phases,
                    x.shapes,
                    np.abs(miss).max(),
                    (unsure[0], unsure[1:].max(initial=0)),
                    cycles,
                )
            )
        return found

    def search(self, guesses: list[Guess], low: float, high: float, steps: int = 16) -> Rounds[list[Guess]]:
        """The distinct patterns that the guesses lead to, or come close to, with the shapes as they are."""
        last: list[Guess | None] = [None] * len(guesses)
        ended: list[Guess] = []
        for _ in range(steps):
            going: list[tuple[Guess, Guess | None]] = []
            for tried, before, new in zip(
                guesses, last, (yield from self.improved(guesses)) if guesses else [], strict=True
            ):
                if new is None and before is not None:  # the step went too far
                    back = before.phases + wrapped(tried.phases - before.phases, before.period) / 3
                    going.append(
                        (replace(before, period=(2 * before.period + tried.period) / 3, phases=back), before)
                    )
                elif new is not None and max(new.errors) < 1e-3 * new.period:
                    ended.append(new)
                elif new is not None and before and new.miss > max(0.02 * new.period, 0.75 * before.miss):
                    continue  # far off, and not getting nearer
                elif new is not None and low <= new.period <= high:
                    going.append((new, replace(tried, miss=new.miss)))
            going = [
                pair
                for k, pair in enumerate(going)
                if all(pair[0].distance(x) > 0.01 for x in (*ended, *(x for x, _ in going[:k])))
            ]
            guesses, last = [x for x, _ in going], [x for _, x in going]
        distinct: list[Guess] = []
        for x in [
            *ended,
            *sorted((x for x in guesses if x.miss < 1e-3 * x.period), key=lambda x: x.miss)[:4],
        ]:
            distinct += [x] * all(x.distance(other) > 0.01 for other in distinct)
        return distinct

    def polished(self, guess: Guess, steps: int = 30) -> Rounds[Guess | None]:
        """With shapes that fit the pattern too. Its errors then hold what the last steps still changed."""
        before, close = None, False
        for step in range(steps):
            shapes = yield from next_shapes(
                self.cuts, guess.shapes, guess.period, guess.phases, max(guess.cycles, PRIMING + 5)
            )
            (new,) = yield from self.improved([replace(guess, shapes=shapes)], checked=close)
            if new is None:
                return None
            ratio = 0.5 if before is None else min(max(new.errors) / max(before, 1e-12), 0.9)
            if close and max(new.errors) < 1e-3 * new.period:
                return replace(new, errors=(new.errors[0] / (1 - ratio), new.errors[1] / (1 - ratio)))
            guess, before, close = (
                new,
                max(new.errors),
                max(new.errors) < 3e-5 * new.period * (1 + 0.3 * step),
            )
        return None

    def _response_to(self, guess: Guess, neuron: int, source: int) -> Rounds[tuple[Floats, float]]:
        """Cycle by cycle, to a shift of one of the source's events; and its noise."""
        cut, period, shifted = self.cuts[neuron], guess.period, int(max(guess.cycles, PRIMING + 5))
        cycle = np.arange(1, shifted + _MEMORY + 3)

        def stimuli(error: float) -> list[Stimulus]:
            events = [
                guess.phases[j] + period * cycle + error * (cycle == shifted) * (j == source)
                for j in cut.sources
            ]
            return [
                Stimulus(connection=k, **playing(link, guess.shapes[j], period, events[k]))
                for k, (j, link) in enumerate(zip(cut.sources, cut.links, strict=True))
            ]

        expected = guess.phases[neuron] + period * (shifted + np.arange(-1, _MEMORY))
        response, noise = yield from response_to_error(
            cut.circuit, stimuli, _NUDGE * period, expected, period
        )
        return np.append(
            response[:2].sum(), response[2:]
        ), noise  # a waveform begins a little before its event

    def multiplier(self, guess: Guess) -> Rounds[float]:
        pairs = [(k, j) for k, cut in enumerate(self.cuts) for j in sorted(set(cut.sources))]
        responses = np.zeros((_MEMORY, len(self.cuts), len(self.cuts)))
        found = yield from together([self._response_to(guess, *x) for x in pairs])
        for (k, j), (response, _) in zip(pairs, found, strict=True):
            responses[:, k, j] = response
        for k in self.pacemakers:
            responses[1, k, k] = 1
        return loop_multiplier(responses, noise=max((noise for _, noise in found), default=0.0))
