"""A method's fingerprint follows what it does, and not how it is described."""

from qiskit_crid.study import Method
from qiskit_crid.study.methods import fingerprint, matches


def method(docstring, value=1):
    names = {}
    exec(f"def solve(problem, budget, seed):\n    {docstring!r}\n    return {value}", names)
    return Method("mine", names["solve"])


def test_a_docstring_may_be_edited_but_the_code_may_not():
    stored = fingerprint(method("Solves."))
    assert matches(method("Solves the problem."), stored)
    assert not matches(method("Solves.", value=2), stored)


def test_an_earlier_fingerprint_of_a_function_with_a_docstring_still_matches():
    stored = fingerprint(method("Solves."), "0.2")
    assert stored != fingerprint(method("Solves."))
    assert matches(method("Solves."), stored)
