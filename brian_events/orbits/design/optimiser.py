"""SciPy's least squares, for residuals that take rounds of trials.

SciPy calls its functions and cannot yield. So it runs in a thread of its own, which only ever waits for the
answer to its last question.
"""

from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import Any

from ...base.units import Floats
from ...experiment import Rounds

Course = Callable[[Floats], Rounds[Floats | None]]


class _Stop(Exception):
    pass


def least_squares(residuals: Course, jacobian: Course, start: Floats, **options: Any) -> Rounds[None]:
    """The two courses keep what they find, and end the search by giving None. `options` are SciPy's."""
    from scipy import optimize

    questions: SimpleQueue[tuple[Course, Floats] | Exception | None] = SimpleQueue()
    answers: SimpleQueue[Floats | None] = SimpleQueue()

    def asking(course: Course) -> Callable[[Floats], Floats]:
        def ask(values: Floats) -> Floats:
            questions.put((course, values.copy()))
            if (answer := answers.get()) is None:
                raise _Stop
            return answer

        return ask

    def search() -> None:
        try:
            optimize.least_squares(asking(residuals), start, asking(jacobian), **options)
            questions.put(None)
        except Exception as error:  # it belongs to the thread that asked
            questions.put(None if isinstance(error, _Stop) else error)

    Thread(target=search, daemon=True).start()
    try:
        while (question := questions.get()) is not None:
            if isinstance(question, Exception):
                raise question
            course, values = question
            answers.put((yield from course(values)))
    finally:
        answers.put(None)  # also after Ctrl-C
