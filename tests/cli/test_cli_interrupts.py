"""Ctrl-C ends the real process cleanly, wherever it falls."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

START = """
import os, runpy, signal, sys, threading
def interrupt():
    os.kill(os.getpid(), signal.SIGINT)
"""
WHILE_IMPORTING = """
sys.addaudithook(lambda event, args: event == "import" and args[0] == "qiskit" and interrupt())
"""
DURING_A_JOB_THAT_NEVER_ENDS = """
from qiskit_aer.primitives import SamplerV2
real, jobs = SamplerV2._run, []
def run(self, pubs):
    jobs.append(pubs)
    if len(jobs) == 2:
        threading.Timer(0.2, interrupt).start()
        threading.Event().wait()
    return real(self, pubs)
SamplerV2._run = run
"""


def interrupted(fault):
    program = START + fault + 'runpy.run_module("qiskit_crid", run_name="__main__")'
    done = subprocess.run(
        [sys.executable, "-c", program, "demo"], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 130
    assert "Traceback" not in done.stderr
    return done


def test_during_start_up():
    assert "interrupted" in interrupted(WHILE_IMPORTING).stderr


@pytest.mark.slow
def test_the_command_does_not_wait_for_an_abandoned_job():
    done = interrupted(DURING_A_JOB_THAT_NEVER_ENDS)
    assert "stopping" in done.stderr
    assert "Interrupted" in done.stdout
