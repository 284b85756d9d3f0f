import numpy as np
import pytest
from qiskit.primitives import BitArray
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from truth import Spy, expectation, small_problem

from qiskit_crid import BilevelOptimizer, FastSampler, RunError, default_ansatz, open_backend

POINT = np.array([0.1, 0.3, 0.2, 0.1, 2.8, 0.3, 0.2, 2.9])
UP, DOWN = np.array([0.02, 0.08, 0.04, 0.01]), np.array([0.12, 0.05, 0.15, 0.09])


class Misreading(Spy):
    def __init__(self, up=UP, down=DOWN):
        super().__init__()
        self._up, self._down, self._rng = up, down, np.random.default_rng(0)
        self._sampler = FastSampler(seed=0)

    def run(self, pubs, *, shots=None):
        job = super().run(pubs, shots=shots)
        for result in job.result():
            ones = result.data.meas.to_bool_array(order="little")
            ones ^= self._rng.random(ones.shape) < np.where(ones, self._down, self._up)
            result.data.meas.array[:] = BitArray.from_bool_array(ones, order="little").array
        return job


def truth(t=1.5):
    state = default_ansatz(4).assign_parameters(POINT)
    value = [expectation(small_problem(), state, {"t": t + h}) for h in (0, 1e-6, -1e-6)]
    return np.array([value[0], (value[1] - value[2]) / 2e-6])


def draws(optimizer, count):
    problem = small_problem()
    found = [optimizer.evaluate(problem, {"t": 1.5}, POINT) for _ in range(count)]
    errors = [[e.std_error, e.gradient_std_error["t"]] for e in found]
    return np.array([[e.value, e.gradient["t"]] for e in found]) - truth(), np.array(errors)


@pytest.mark.slow
def test_value_and_gradient_lose_their_bias_and_the_error_bars_are_honest():
    raw, _ = draws(BilevelOptimizer(Misreading(), shots=1000), 50)
    misses, errors = draws(BilevelOptimizer(Misreading(), shots=1000, mitigate_readout=True), 300)
    assert (np.abs(misses.mean(axis=0)) < 0.1 * np.abs(raw.mean(axis=0))).all()
    assert (np.abs(misses) < 1.96 * errors).mean(axis=0) == pytest.approx([0.95, 0.95], abs=0.035)
    assert errors.mean(axis=0) == pytest.approx(misses.std(axis=0), rel=0.12)


def test_aers_own_readout_noise_is_corrected():
    noise = NoiseModel()
    for qubit, (up, down) in enumerate(zip(UP, DOWN, strict=True)):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    sampler = SamplerV2(options={"backend_options": {"noise_model": noise}})
    raw, mitigated = (
        draws(BilevelOptimizer(sampler, shots=40000, mitigate_readout=on), 1)[0]
        for on in (False, True)
    )
    assert (np.abs(mitigated) < np.abs(raw) / 2).all()
    with pytest.raises(ValueError, match="ideal local simulator"):
        draws(BilevelOptimizer(sampler, shots=None), 1)


def test_on_a_noisy_device_with_a_scrambled_layout_the_gradients_bias_is_halved(tmp_path):
    path = tmp_path / "backends.toml"
    path.write_text("[noisy]\nlayout = [5, 1, 3, 0]\n")
    with open_backend("noisy", path) as backend:
        raw, mitigated = (
            draws(BilevelOptimizer(backend.sampler, shots=40000, seed=1, mitigate_readout=on), 1)[
                0
            ][0, 1]
            for on in (False, True)
        )
    assert abs(mitigated) < abs(raw) / 2


def test_calibration_is_counted_and_a_run_reports_the_corrected_value():
    sampler = Misreading()
    result = BilevelOptimizer(sampler, seed=1, mitigate_readout=True).run(
        small_problem(), budget=300, max_jobs=8
    )
    assert (result.usage.evaluations, result.usage.jobs) == (sampler.rows, sampler.jobs) == (300, 8)
    assert len(result.history) == 8
    assert result.value == pytest.approx(result.best.value, abs=3 * result.std_error)
    assert 0 < result.std_error < 0.1


def test_a_dead_qubit_is_named():
    dead = np.array([0, 0, 0.5, 0])
    with pytest.raises(RunError, match="qubit 2"):
        BilevelOptimizer(Misreading(dead, dead), mitigate_readout=True).run(
            small_problem(), budget=100
        )
