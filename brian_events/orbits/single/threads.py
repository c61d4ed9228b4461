"""Keep the linear algebra on one thread.

Its matrices are small. After each call a BLAS's idle threads spin for a while, on the very cores that the
next round of trials needs.
"""

import os
from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from threading import RLock
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_lock = RLock()  # the limit holds for the whole process, so two threads must not restore it in turn


def _renew_lock() -> None:
    """A fork inherits the lock as it is, but not the thread that would release it."""
    global _lock
    _lock = RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@cache
def _libraries() -> list[Any]:
    import_module("scipy.linalg")  # it may bring a BLAS of its own
    return import_module("threadpoolctl").ThreadpoolController().select(user_api="blas").lib_controllers


def on_one_thread(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """The package's own context manager would take longer than a small solve."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        with _lock:
            before = {library: library.get_num_threads() for library in _libraries()}
            try:
                for library in before:
                    library.set_num_threads(1)
                return function(*arguments, **options)
            finally:
                for library, threads in before.items():
                    library.set_num_threads(threads)

    return limited
