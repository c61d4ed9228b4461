"""Experiments that work in rounds: generators that yield trials and are sent their outcomes."""

import inspect
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, TypeVar

from ..base import checks
from ..simulation.outcome import Outcome
from ..simulation.trials import Trials, answers_to

T = TypeVar("T")
Rounds = Generator[Trials | Iterable[Trials], list[Outcome], T]


def as_requests(asked: Any) -> list[Trials]:
    if inspect.isgenerator(asked) and asked.__name__ in ("together", "perform", "rounds"):
        raise TypeError(
            f"A protocol has 'yield {asked.__name__}(...)'; write 'yield from {asked.__name__}(...)'."
        )
    listed = [asked] if isinstance(asked, Trials) else asked
    return list(checks.sequence("A protocol's trials", listed, Trials, "[Trial(node, Stimulus(...))]"))


def is_pilot(requests: list[Trials]) -> bool:
    return all(trials.pilot for trials in requests)


def as_pilots(course: Rounds[T]) -> Rounds[T]:
    """Mark a course's trials as preparation, so that an export holds the round that comes after them."""
    reply: Any = None
    while True:
        try:
            requests = as_requests(course.send(reply))
        except StopIteration as stop:
            return stop.value
        for trials in requests:
            trials.pilot = True
        reply = yield requests


def together(courses: Sequence[Rounds[T]]) -> Rounds[list[T]]:
    """Run several generators of rounds side by side, so that their trials share batches.

    Parameters
    ----------
    courses
        Generators that yield trials, such as those from `Protocol.perform`.

    Returns
    -------
    list
        What each of them returns, in order. Get it with ``yield from``.

    Examples
    --------
    >>> import pandas as pd
    >>> class BothRings(Protocol):
    ...     def rounds(self):
    ...         rings = [Ring([Node(Synapse.inhibitory())] * size) for size in (2, 4)]
    ...         runs = yield from together([RingProtocol(ring).perform() for ring in rings])
    ...         return pd.DataFrame({"period_ms": [to_ms(run.period) for run in runs]})
    >>> BothRings().run().table["period_ms"].round(2).tolist()
    [25.49, 51.35]
    """
    results: dict[int, T] = {}
    waiting: dict[int, list[Trials]] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(courses)))
    while True:
        for index, reply in replies.items():
            try:
                waiting[index] = as_requests(courses[index].send(reply))
            except StopIteration as stop:
                results[index] = stop.value
                waiting.pop(index, None)
        if not waiting:
            return [results[index] for index in range(len(courses))]
        due = {i: requests for i, requests in waiting.items() if is_pilot(requests)} or dict(waiting)
        outcomes = iter((yield [trials for requests in due.values() for trials in requests]))
        replies = {
            index: [next(outcomes) for _ in range(sum(map(answers_to, asked)))]
            for index, asked in due.items()
        }


def follow(course: Rounds[T], answer: Callable[[list[Trials]], list[Outcome]]) -> T:
    """Answer a protocol's requests until it has its result."""
    reply: Any = None
    while True:
        try:
            asked = course.send(reply)
        except StopIteration as stop:
            return stop.value
        reply = answer(as_requests(asked))
