"""Remember answers that are much cheaper to find for many questions at once."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Generic, TypeVar

Question = TypeVar("Question", bound=Hashable)
Answer = TypeVar("Answer")

_MOST_ANSWERS = 20_000  # some tens of megabytes; then the older half is forgotten


class Key:
    """A large tuple as the key of a cache. It is hashed only once, and can carry what it was made from."""

    __slots__ = ("_hash", "content", "source")

    def __init__(self, *content: Hashable, source: Any = None) -> None:
        self.content = content
        self.source = source
        self._hash = hash(content)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Key) and self.content == other.content)


class Remembered(Generic[Question, Answer]):
    """A function of many questions that is called with one. An answer must not depend on the others."""

    def __init__(self, answer_all: Callable[[Sequence[Question]], Sequence[Answer]]) -> None:
        self._answer_all = answer_all
        self._newer: dict[Question, Answer] = {}
        self._older: dict[Question, Answer] = {}

    def __call__(self, question: Question) -> Answer:
        for answers in (self._newer, self._older):
            if (answer := answers.get(question)) is not None:
                return answer
        return self._learn([question])[0]

    def prepare(self, questions: Iterable[Question]) -> None:
        """Answer together those that will be asked next."""
        new = [x for x in dict.fromkeys(questions) if x not in self._newer and x not in self._older]
        if new:
            self._learn(new)

    def _learn(self, questions: Sequence[Question]) -> Sequence[Answer]:
        answers = self._answer_all(questions)
        if len(self._newer) > _MOST_ANSWERS / 2:
            self._older = self._newer
            self._newer = {}
        self._newer.update(zip(questions, answers, strict=True))
        return answers


def by_kind(kinds: Iterable[Question]) -> dict[Question, list[int]]:
    """The positions of each kind's members."""
    members: dict[Question, list[int]] = {}
    for position, kind in enumerate(kinds):
        members.setdefault(kind, []).append(position)
    return members
