"""Imports once, then forks a checkpointed run for each path on standard input.

It prints the run's process id, for the test to kill, and then its exit code.
"""

import importlib
import os
import signal
import sys
import time
import traceback

from backend_problems import lopsided

from qiskit_crid import BilevelOptimizer, open_backend
from qiskit_crid.backends import clock


def run(checkpoint):
    with open_backend("ibm") as backend:
        optimizer = BilevelOptimizer(backend.sampler, shots=32, seed=3)
        return optimizer.run(lopsided(3), budget=60, max_jobs=6, checkpoint=checkpoint)


if __name__ == "__main__":
    # Whatever a run would import lazily, so that each fork starts at once. Nothing is compiled
    # here: a fork would wait for ever on the threads that Qiskit starts.
    for module in ("qiskit_ibm_runtime", "qiskit_crid.backends.profiles", "scipy.optimize"):
        importlib.import_module(module)
    clock.sleep = lambda seconds: time.sleep(0.002)
    # So that a job that was never sent is soon written off, and no longer looked for.
    clock.time = lambda: 1e4 * time.monotonic()
    for line in sys.stdin:
        child = os.fork()
        if child == 0:
            signal.alarm(60)
            try:
                print(os.getpid(), flush=True)
                run(line.strip()).save(f"{line.strip()}.json")
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
