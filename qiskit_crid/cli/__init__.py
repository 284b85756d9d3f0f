"""The `qiskit-crid` command: its flags, messages and outputs.

May import: plot, study, models, questions, run, result, outer, inner, metering, backends, strategy,
transpile, simulator, problem, ansatz, hamiltonian, measurement, util, optimizer.
"""

from __future__ import annotations

from collections.abc import Sequence

from qiskit_crid.cli.arguments import make_parser
from qiskit_crid.cli.console import Exit, complain, console
from qiskit_crid.result.results import RunError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's, and return its exit code."""
    with console() as stdout:
        code = _run(argv)
        # A reader that leaves early, as `head` does, has had all that it wanted.
        if stdout.fault is not None and not isinstance(stdout.fault, BrokenPipeError):
            complain(f"cannot write to stdout: {stdout.fault.strerror}")
            code = max(code, Exit.NOT_SAVED)
        return int(code)


def _run(argv: Sequence[str] | None) -> Exit:
    try:
        args = make_parser().parse_args(argv)
        return Exit(args.run(args))
    except SystemExit as leaving:
        return Exit.BAD_INPUT if leaving.code else Exit.OK
    except KeyboardInterrupt:
        complain("interrupted")
        return Exit.INTERRUPTED
    except MemoryError:
        complain("out of memory; use fewer --shots, a smaller --budget or a smaller problem")
        return Exit.FAILED
    except (RunError, ConnectionError, TimeoutError) as error:
        complain(error)
        return Exit.FAILED
    except (ValueError, TypeError, OSError, ImportError) as error:
        complain(error)
        return Exit.BAD_INPUT
