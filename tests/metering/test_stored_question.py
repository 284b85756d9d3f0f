"""`run` never takes the setting of a sweep's checkpoint for the best controls."""

import json
import zlib

import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from truth import Spy

from qiskit_crid import BilevelOptimizer, BilevelProblem, ParametricHamiltonian

T = Parameter("t")


def problem(best):
    operator = SparsePauliOp(["ZZI", "IZZ", "III"], [1.0, 0.5, (T - best) ** 2])
    return BilevelProblem(ParametricHamiltonian(operator, {T: (0, 3)}))


def as_version(path, version):
    """Take out what a file of that version would not have held."""
    lines = [b"qiskit-crid journal %d" % version]
    for line in path.read_bytes().splitlines()[1:]:
        event = json.loads(line[9:]) | {"version": version}
        event.pop("question", None)
        if version == 1:
            event.setdefault("qpu_seconds", None)
        if version > 1 or event["event"] != "end":
            body = json.dumps(event).encode()
            lines.append(b"%08x %s" % (zlib.crc32(body), body))
    path.write_bytes(b"\n".join([*lines, b""]))


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("settings", [[3.0], [3.0, 2.5]])
@pytest.mark.parametrize("limits", [{}, {"budget": 30}])
def test_a_run_goes_on_from_a_sweep(version, settings, limits, tmp_path):
    path = tmp_path / "sweep.journal"
    BilevelOptimizer(Spy(), seed=1).sweep(problem(1), settings, checkpoint=path, **limits)
    if version < 3:
        as_version(path, version)
    result = BilevelOptimizer(Spy(), seed=1).run(problem(1), checkpoint=path, **limits)
    assert (result.controls["t"], result.value) == pytest.approx((1, -1.5), abs=1e-4)


@pytest.mark.parametrize("version", [2, 3])
def test_a_run_that_never_left_its_controls_is_not_taken_for_a_sweep(version, tmp_path):
    path = tmp_path / "run.journal"
    first = BilevelOptimizer(Spy(), seed=1).run(problem(4), checkpoint=path)
    if version < 3:
        as_version(path, version)
    # Another number of rows in a job makes the search ask for other rows than the stored ones.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qiskit_crid.outer.envelope.convergence._SMALL_ROWS", 5)
        again = BilevelOptimizer(Spy(0, AssertionError()), seed=1).run(problem(4), checkpoint=path)
    assert (again.usage, again.value) == (first.usage, first.value)
