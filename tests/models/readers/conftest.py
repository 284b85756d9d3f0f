"""Writes a test's file, and works out the values of a small problem."""

import itertools

import pytest


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="input"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return write


@pytest.fixture(scope="session")
def values():
    def values(problem, controls=None):
        """The value of each feasible assignment, keyed by its variables' values in order."""
        strings = itertools.product("01", repeat=problem.hamiltonian.num_qubits)
        solutions = [problem.decode("".join(bits), controls) for bits in strings]
        return {tuple(s.assignment.values()): s.value for s in solutions if s.feasible}

    return values
