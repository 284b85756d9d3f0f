"""`python -m qiskit_crid` is the `qiskit-crid` command."""

import sys

from qiskit_crid.cli import main

if __name__ == "__main__":
    sys.exit(main())
