import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from brian2 import ms
from distributed import Client, Nanny, Scheduler, SpecCluster

from brian_events.simulation.building import executable
from protocols import EDFProtocol

from ..common import INH, assert_same
from .support import wait_for

SWEEP = EDFProtocol(INH, np.linspace(26, 400, 2000) * ms)


@pytest.fixture(scope="module")
def local():
    return SWEEP.run(progress=False).table


@pytest.mark.slow
def test_a_process_pool_gives_the_local_result(local):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(SWEEP.run(executor=pool, progress=False).table, local)


@pytest.mark.slow
def test_a_dask_cluster_with_separate_caches_survives_a_stopped_worker(local, tmp_path):
    options = {"nthreads": 1, "host": "127.0.0.1", "dashboard": False, "local_directory": str(tmp_path)}
    workers = {
        name: {"cls": Nanny, "options": options | {"env": {"BRIAN_EVENTS_CACHE": str(tmp_path / name)}}}
        for name in "ab"
    }
    scheduler = {"cls": Scheduler, "options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}}
    with SpecCluster(workers, scheduler) as cluster, Client(cluster) as client, ThreadPoolExecutor(1) as pool:
        assert_same(SWEEP.run(executor=client, progress=False).table, local)
        assert [len(list((tmp_path / name).glob("programs/*.bin"))) for name in "ab"] == [1, 1]

        victim = psutil.Process(next(iter(client.run(os.getpid).values())))
        running = pool.submit(SWEEP.run, executor=client, progress=False)
        wait_for(victim.children)
        victim.kill()
        assert not running.done()
        assert_same(running.result(timeout=200).table, local)


class Counting(ThreadPoolExecutor):
    """Interrupts the run once it has handed in some blocks' results."""

    def __init__(self, folder=None):
        super().__init__(1)
        self.folder, self.blocks = folder, 0

    def submit(self, function, *arguments):
        def counted():
            if self.folder is not None and len(list(self.folder.glob("*.block"))) >= 20:
                raise KeyboardInterrupt
            self.blocks += 1
            return function(*arguments)

        return super().submit(counted)


@pytest.mark.slow
def test_an_interrupted_sweep_resumes(local, tmp_path):
    with Counting() as whole, Counting(tmp_path) as cut, Counting() as rest:
        SWEEP.run(executor=whole, progress=False)
        with pytest.raises(KeyboardInterrupt):
            SWEEP.run(executor=cut, checkpoint=tmp_path, progress=False)
        damaged, *kept = tmp_path.glob("*.block")
        os.truncate(damaged, 100)
        assert_same(SWEEP.run(executor=rest, checkpoint=tmp_path, progress=False).table, local)
    assert len(kept) >= 19
    assert rest.blocks == whole.blocks - len(kept)


@pytest.mark.slow
def test_a_checkpoint_does_not_outlive_the_engine(tmp_path, monkeypatch):
    protocol = EDFProtocol(INH, [40] * ms)
    protocol.run(checkpoint=tmp_path)
    kept = len(list(tmp_path.glob("*.block")))
    protocol.run(checkpoint=tmp_path)
    assert len(list(tmp_path.glob("*.block"))) == kept > 0
    monkeypatch.setattr(executable, "engine_digest", lambda: "as after a change to a template")
    protocol.run(checkpoint=tmp_path)
    assert len(list(tmp_path.glob("*.block"))) == 2 * kept
