"""`Subspace` through IBM's real client, against the loopback server."""

import pytest

from qiskit_crid import BilevelOptimizer, Subspace, models


@pytest.mark.slow
def test_one_job_is_accepted_kept_and_held_to_the_cap(cloud, profile, tmp_path):
    cloud.execute = False
    chain = models.molecule([("H", (0, 0, 0.9 * k)) for k in range(3)])

    def run(checkpoint, **settings):
        with profile("ibm", **settings) as backend:
            optimizer = BilevelOptimizer(backend.sampler, inner=Subspace(), seed=1)
            return optimizer.run(chain, checkpoint=checkpoint)

    with pytest.raises(ValueError, match="cannot start"):
        run(None, max_qpu_seconds=1)
    first, again = (run(tmp_path / "run.journal") for _ in range(2))
    assert len(cloud.jobs) == first.usage.jobs == 1
    assert again.samples == first.samples
    assert first.check.verdict == "optimal"
