"""The process behind `qiskit-crid` and `python -m qiskit_crid`."""

import os
import signal
import sys

_INTERRUPTED = 130


def command() -> None:
    """Run the command and exit, promptly and without a traceback if Ctrl-C comes."""
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        # Nothing has been spent yet, and an exception inside an import can surface as any other.
        signal.signal(signal.SIGINT, _leave)
    from qiskit_crid.cli import main

    signal.signal(signal.SIGINT, usual)
    code = main()
    if code == _INTERRUPTED:
        # Every output is written by now. Python would still wait for a simulator's abandoned job.
        os._exit(code)
    sys.exit(code)


def _leave(*_: object) -> None:
    os.write(2, b"qiskit-crid: error: interrupted\n")
    os._exit(_INTERRUPTED)


if __name__ == "__main__":
    command()
