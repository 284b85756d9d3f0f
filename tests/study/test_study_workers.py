"""Real worker processes, and a real Dask cluster on this machine, killed midway."""

import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import psutil
import pytest
from distributed import LocalCluster
from study_cases import BUDGET, METHODS, crid, hanging_methods, instances, wait_for

from qiskit_crid.study import Method, Study, run_study

SCRIPT = """
import sys
sys.path.insert(0, {tests!r})
from study_cases import *
from qiskit_crid.study import run_study
if {guard}:
    methods = hanging_methods({folder!r}, {seed})
    run_study(instances(6), methods, budget=BUDGET, path={folder!r} + "/study.jsonl", workers=1)
"""


@pytest.fixture(scope="module")
def expected():
    with ThreadPoolExecutor(1) as pool:
        return run_study(instances(6), METHODS, budget=BUDGET, executor=pool)


def with_a_worker_killed(expected, folder, **where):
    path, methods = folder / "study.jsonl", hanging_methods(folder, expected.runs[6].seed)
    with ThreadPoolExecutor(1) as thread:
        study = thread.submit(run_study, instances(6), methods, budget=BUDGET, path=path, **where)
        wait_for(lambda: study.done() or (folder / "hanging").exists())
        wait_for(lambda: study.done() or b'"kind":"run"' in path.read_bytes())
        assert not study.done(), study.result()
        psutil.Process(int((folder / "hanging").read_text())).kill()
        return study.result()


@pytest.mark.slow
def test_local_processes_give_the_same_numbers_and_take_lambdas(expected):
    methods = [METHODS[0], Method("crid", lambda *arguments: crid(*arguments))]
    assert run_study(instances(6), methods, budget=BUDGET, workers=2) == expected


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(expected, tmp_path):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path),
    ) as cluster:
        study = with_a_worker_killed(expected, tmp_path, cluster=cluster.scheduler_address)
        cluster.wait_for_workers(2)
    assert study == expected
    assert (tmp_path / "study.jsonl").read_bytes().count(b'"kind":"run"') == 12


def test_a_cluster_that_is_not_there():
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="running Dask scheduler"):
            run_study(instances(1), METHODS, budget=BUDGET, cluster=address)


@pytest.mark.slow
def test_local_processes_that_lose_a_worker(expected, tmp_path):
    assert with_a_worker_killed(expected, tmp_path, workers=2) == expected


def start(folder, seed, guard='__name__ == "__main__"'):
    script = folder / "script.py"
    tests = str(Path(__file__).parent)
    script.write_text(SCRIPT.format(tests=tests, folder=str(folder), seed=seed, guard=guard))
    return subprocess.Popen(
        [sys.executable, script], stderr=subprocess.PIPE, text=True, start_new_session=True
    )


@pytest.mark.slow
@pytest.mark.parametrize("how", ["kill", "ctrl-c"])
def test_a_stopped_study_leaves_no_worker_and_resumes(expected, tmp_path, how):
    seed, path = expected.runs[6].seed, tmp_path / "study.jsonl"
    with start(tmp_path, seed) as process:
        wait_for(lambda: process.poll() is not None or (tmp_path / "hanging").exists())
        if how == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        # Workers share this pipe, so it ends only once they have all gone.
        process.communicate(timeout=60)
    kept = path.read_bytes()
    assert 0 < len(Study.load(path).runs) < 12
    with ThreadPoolExecutor(1) as pool:
        methods = hanging_methods(tmp_path, seed)
        assert run_study(instances(6), methods, budget=BUDGET, path=path, executor=pool) == expected
    assert path.read_bytes().startswith(kept)


@pytest.mark.slow
def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    with start(tmp_path, -1, guard="True") as process:
        errors = process.communicate(timeout=120)[1]
    assert 'under `if __name__ == "__main__":`' in errors.splitlines()[-1]
