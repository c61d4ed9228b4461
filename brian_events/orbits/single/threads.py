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
def _controller() -> Any:
    import_module("scipy.linalg")  # it may bring a BLAS of its own
    return import_module("threadpoolctl").ThreadpoolController()


def on_one_thread(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        with _lock, _controller().limit(limits=1, user_api="blas"):
            return function(*arguments, **options)

    return limited
