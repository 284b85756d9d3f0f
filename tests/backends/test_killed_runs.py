"""A run killed at any moment resumes to the same result, and pays for no job twice."""

import contextlib
import os
import queue
import random
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import killable_run
import pytest

from qiskit_crid import BilevelResult

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks a process, then kills it")


class Assassin:
    """Kills a run `delay` seconds after its n-th request about jobs is acted on."""

    def __init__(self, requests, delay):
        self.requests, self.delay = requests, delay
        self.victim, self.timer, self.last_request = queue.Queue(), None, None

    def __call__(self, request):
        self.requests -= "jobs" in request
        if self.requests == 0 and self.last_request is None:
            self.last_request = request
            self.timer = threading.Timer(self.delay, self.kill, [self.victim.get()])
            self.timer.start()
            if not self.delay:
                self.timer.join()  # The server has acted, and the run never hears the reply.

    def kill(self, process):
        with contextlib.suppress(ProcessLookupError):
            os.kill(process, signal.SIGKILL)


@pytest.mark.slow
def test_sigkill_then_resume_equals_an_unbroken_run(cloud, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    unbroken = killable_run.run(None)
    contents = [job.content for job in cloud.jobs]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, killable_run.__file__], **pipes) as launcher:
        for seed in range(3):
            cloud.jobs.clear()
            rng, kills = random.Random(seed), []
            # The first kill falls between the server taking a job and the run learning its id.
            assassin = Assassin(1, 0)
            while True:
                cloud.before_reply = assassin
                print(f"run{seed}", file=launcher.stdin, flush=True)
                assassin.victim.put(int(launcher.stdout.readline()))
                code = int(launcher.stdout.readline())
                if assassin.timer:
                    assassin.timer.cancel()
                if code != -signal.SIGKILL:
                    break
                kills.append(assassin.last_request)
                assassin = Assassin(rng.randint(1, 12), rng.choice([0, rng.uniform(0, 0.03)]))
            print(f"killed after {kills}")
            assert code == 0
            assert len(kills) >= 3 and kills[0] == "POST jobs"
            assert [job.content for job in cloud.jobs] == contents
            # After a kill just before a job was sent, the message says that it may exist.
            resumed = BilevelResult.load(f"run{seed}.json")
            assert resumed.message.startswith(unbroken.message)
            assert replace(resumed, message=unbroken.message) == unbroken
