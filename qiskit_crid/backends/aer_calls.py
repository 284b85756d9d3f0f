"""Splits one job into several calls of Aer, where a single call would be wrong or too long.

Aer seeds row i of a call with seed + 2113·i. If it has to simulate each shot by itself, it seeds
shot j with the row's seed + j, so past 2,113 shots a row repeats the randomness of the next. It
also holds Python's lock for a whole call, and Ctrl-C waits for that.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BasePrimitiveJob, BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_crid.simulator.jobs import FinishedJob

SEED_STEP = 2113
# In seconds: the longest call, and Aer's time for each unit of work. A call's time is estimated
# and not measured, so that a job is split the same way every time.
_LONGEST_CALL = 0.3
_PER_GATE = 5e-6
_PER_AMPLITUDE = 1e-9
_PER_MEASURED_BIT = 2e-7
# Up to this width, a circuit is estimated as a state vector.
_DENSE_WIDTH = 26


def is_run_shot_by_shot(circuit: QuantumCircuit) -> bool:
    """Whether anything but gates and final measurements makes Aer simulate each shot by itself."""
    measured: set[object] = set()
    for item in circuit.data:
        if item.name == "measure":
            measured.update(item.qubits)
        elif item.name not in ("barrier", "delay") and (
            not item.is_standard_gate() or not measured.isdisjoint(item.qubits)
        ):
            return True
    return False


def shares_randomness(pubs: Sequence[SamplerPub], noisy: bool) -> bool:
    """Whether one call would give two of these rows the same random numbers."""
    return any(
        pub.shots > SEED_STEP and (noisy or is_run_shot_by_shot(pub.circuit)) for pub in pubs
    )


def rows_per_call(pub: SamplerPub, noisy: bool, dense: bool) -> int:
    """How many rows like this pub's make a call of a fraction of a second."""
    width = pub.circuit.num_qubits
    per_gate = _PER_GATE
    if dense:
        per_gate += _PER_AMPLITUDE * 2 ** min(width, _DENSE_WIDTH)
    seconds = len(pub.circuit) * per_gate * (pub.shots if noisy else 1)
    return max(1, int(_LONGEST_CALL / (seconds + _PER_MEASURED_BIT * (width + 1) * pub.shots)))


def run_in_calls(
    call: Callable[[list[SamplerPub], int], BasePrimitiveJob], pubs: Sequence[SamplerPub], rows: int
) -> BasePrimitiveJob:
    """Run at most `rows` rows at a time. `call` is also told how many rows came before."""
    if sum(pub.size for pub in pubs) <= rows:
        return call(list(pubs), 0)
    results = []
    before = 0
    for pub in pubs:
        values = pub.parameter_values.ravel()
        parts = []
        # Without parameters, Aer runs one row of a pub however many it has.
        step = rows if values.num_parameters else 1
        for start in range(0, max(1, pub.size), step):
            part = SamplerPub(pub.circuit, values[start : start + step], pub.shots, validate=False)
            parts.append(call([part], before + start).result()[0])
        results.append(_joined(pub, parts))
        before += pub.size
    return FinishedJob(results)


def _joined(pub: SamplerPub, parts: list[SamplerPubResult]) -> SamplerPubResult:
    arrays = {}
    for name, first in parts[0].data.items():
        rows = np.concatenate([np.array(part.data[name].array, ndmin=3) for part in parts])
        arrays[name] = BitArray(rows.reshape(pub.shape + rows.shape[1:]), first.num_bits)
    return SamplerPubResult(DataBin(**arrays, shape=pub.shape), metadata=parts[0].metadata)
