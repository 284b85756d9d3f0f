"""Pubs in, and a finished job out, for samplers that do their work before they return."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BasePrimitiveJob, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobStatus

from qiskit_crid.simulator.registers import Register
from qiskit_crid.util.arrays import Bits, Floats


def pub_result(
    pub: SamplerPub, registers: Sequence[Register], bits: Bits, **metadata: Any
) -> SamplerPubResult:
    """A pub's result from its packed outcomes [row, shot, byte]."""
    bits = bits.reshape((*pub.shape, *bits.shape[1:]))
    arrays = {
        register.name: BitArray(np.ascontiguousarray(bits[..., register.bytes]), register.num_bits)
        for register in registers
    }
    return SamplerPubResult(
        DataBin(**arrays, shape=pub.shape),
        metadata={"shots": pub.shots, "circuit_metadata": pub.circuit.metadata, **metadata},
    )


def values_in_order(pub: SamplerPub, names: tuple[str, ...]) -> Floats:
    """A pub's values as a matrix with one column for each name."""
    groups = pub.parameter_values.data
    values: Floats | None = groups.get(names) if len(groups) == 1 else None
    if values is None:
        given = [name for group in groups for name in group]
        if sorted(given) != sorted(names):
            raise ValueError(f"values must be given for the parameters {list(names)}, got {given}")
        values = pub.parameter_values.as_array(names)
    return values.reshape(math.prod(pub.shape), len(names))


class FinishedJob(BasePrimitiveJob):  # type: ignore[misc]
    """A job that holds its pubs' results from the start."""

    def __init__(self, results: Sequence[SamplerPubResult]) -> None:
        super().__init__(os.urandom(16).hex())
        self._result = PrimitiveResult(results, metadata={"version": 2})

    def result(self) -> PrimitiveResult:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def in_final_state(self) -> bool:
        return True

    def cancel(self) -> bool:
        return False
