"""A Dask scheduler that is killed in the middle of a study."""

import subprocess
import sys
import threading
import time

import dask
import pytest
from distributed import Client
from study_cases import BUDGET, METHODS, instances

from qiskit_crid.study import run_study

SCHEDULER = """
import asyncio
from distributed import Scheduler

async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""


@pytest.mark.slow
def test_a_dead_scheduler_gets_a_plain_message():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], **pipes) as scheduler:
        address = scheduler.stdout.readline().strip()

        def kill_once_it_has_a_task():
            with Client(address, set_as_default=False) as watcher:
                while not watcher.run_on_scheduler(
                    lambda dask_scheduler: len(dask_scheduler.tasks)
                ):
                    time.sleep(0.05)
            scheduler.kill()

        killer = threading.Thread(target=kill_once_it_has_a_task, daemon=True)
        killer.start()
        try:
            with (
                dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
                pytest.raises(ConnectionError, match="stopped answering"),
            ):
                run_study(instances(1), METHODS, budget=BUDGET, cluster=address)
        finally:
            scheduler.kill()
