"""Forks beside a run, and interrupts of a run whose blocks a pool's workers have."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import CancelledError, ProcessPoolExecutor

import numpy as np
import psutil
import pytest
from brian2 import ms

from brian_events.orbits.single.threads import on_one_thread
from brian_events.simulation.building import processes
from brian_events.simulation.building.lifeline import Lifeline, holding, new_lifeline
from protocols import EDFProtocol

from ..common import INH
from .support import alive, wait_for

FORK = multiprocessing.get_context("fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


def test_a_fork_while_a_thread_does_linear_algebra():
    held = threading.Event()
    forked = threading.Event()

    @on_one_thread
    def hold():
        held.set()
        forked.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    held.wait()
    child = FORK.Process(target=on_one_thread(np.linalg.eigvals), args=[np.eye(2)])
    child.start()
    forked.set()
    thread.join()
    child.join(10)
    child.kill()
    assert child.exitcode == 0


def test_a_fork_does_not_keep_a_programs_input_open():
    program = processes.start(["cat"])
    child = FORK.Process(target=signal.pause)
    child.start()
    try:
        assert program.communicate(b"a block", timeout=10)[0] == b"a block"
    finally:
        child.kill()
        child.join()
        processes.end(program)


def answer(lifeline, run):
    with holding(lifeline, run):
        return "done"


def test_a_waiting_block_is_dropped_but_one_from_another_host_is_not():
    lifeline = new_lifeline()
    with ProcessPoolExecutor(1, FORK) as pool:
        assert pool.submit(answer, lifeline, "first").result() == "done"
        lifeline.cut()
        assert isinstance(pool.submit(answer, lifeline, "second").exception(), CancelledError)
        assert pool.submit(answer, Lifeline(lifeline.path, "elsewhere"), "third").result() == "done"


@pytest.mark.slow
@pytest.mark.parametrize("target", ["numpy", "auto"])
def test_an_interrupt_reaches_the_programs_of_a_pools_worker(target):
    EDFProtocol(INH, [40] * ms).run()
    endless = EDFProtocol(INH, np.linspace(9000, 9999, 3000) * ms)
    programs = []

    def interrupt():
        programs.extend(wait_for(worker.children))
        os.kill(os.getpid(), signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
    with ProcessPoolExecutor(1, FORK) as pool:
        worker = psutil.Process(pool.submit(os.getpid).result())
        threading.Thread(target=interrupt, daemon=True).start()
        try:
            with pytest.raises(KeyboardInterrupt):
                endless.run(executor=pool, target=target, progress=False)
            assert pool.submit(os.getpid).result(timeout=5) == worker.pid
            assert programs and not alive(programs) and not worker.children()
        finally:
            signal.signal(signal.SIGINT, handler)
            for program in alive(worker.children()):
                program.kill()
