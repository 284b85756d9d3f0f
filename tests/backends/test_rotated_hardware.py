"""A family with X and Y terms through IBM's real client, against the loopback server."""

import pytest
from rotated_cases import dimer, lowest, true_energy

from qiskit_crid import BilevelOptimizer


def test_bases_are_parameters_of_the_one_compiled_circuit(cloud, profile, tmp_path):
    def run():
        with profile("ibm") as backend:
            optimizer = BilevelOptimizer(
                backend.sampler, pass_manager=backend.pass_manager, shots=512, seed=2
            )
            return optimizer.run(dimer(), budget=60, max_jobs=4, checkpoint=tmp_path / "journal")

    result = run()
    truth = true_energy(dimer(), result.circuit, result.controls)
    assert truth < lowest(dimer())[1] + 0.02
    assert result.value == pytest.approx(truth, abs=5 * result.std_error)
    assert result.usage.shots == sum(job.executions for job in cloud.jobs) == 60 * 512
    assert run() == result
    assert len(cloud.jobs) == 4


def test_no_calibration_is_bought_if_the_cap_leaves_no_search_after_it(cloud, profile):
    with profile("ibm", max_qpu_seconds=6) as backend:
        optimizer = BilevelOptimizer(backend.sampler, shots=8, mitigate_readout=True)
        with pytest.raises(ValueError, match="cannot start"):
            optimizer.run(dimer(), budget=300, max_jobs=6)
    assert not cloud.jobs
