"""What IBM's devices demand of a job. The client checks none of it before submitting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from qiskit_crid.backends.ibm.client import runtime
from qiskit_crid.transpile.targets import without

MAX_EXECUTIONS = 10_000_000


def target_for(target: Target | None, options: Any) -> Target | None:
    """The device's target, less the fractional `rzz` if gates are twirled, which it cannot be."""
    if target is None or "rzz" not in target or options.twirling.enable_gates is not True:
        return target
    return without(target, lambda name, _: name == "rzz")


def execution_limit(options: Any) -> int:
    """The most rows × shots to ask of one job. Twirling rounds shots up, by less than double."""
    return MAX_EXECUTIONS // 2 if _twirls(options) else MAX_EXECUTIONS


def prepare_pubs(pubs: Sequence[SamplerPub], device: BackendV2, options: Any) -> list[SamplerPub]:
    """The same experiments in a form that the device accepts.

    Raises:
        ValueError: The job would be rejected, or would take other shots than were asked for.
    """
    if not all(np.isfinite(pub.parameter_values.as_array()).all() for pub in pubs):
        raise ValueError("angles must be finite, got NaN or infinity")
    executions = sum(pub.size * _shots_taken(pub.shots, options) for pub in pubs)
    if executions > MAX_EXECUTIONS:
        raise ValueError(
            f"a job must hold at most {MAX_EXECUTIONS:,} shots in all, got {executions:,}; "
            "lower shots"
        )
    if runtime("utils.utils").is_simulator(device):
        return list(pubs)
    return [_fold_rzz(pub, device) if "rzz" in pub.circuit.count_ops() else pub for pub in pubs]


def _twirls(options: Any) -> bool:
    return options.twirling.enable_gates is True or options.twirling.enable_measure is True


def _shots_taken(shots: int, options: Any) -> int:
    if not _twirls(options):
        return shots
    sizes = (options.twirling.num_randomizations, options.twirling.shots_per_randomization)
    fixed = [size for size in sizes if isinstance(size, int)]
    step = math.prod(fixed)
    if step >= 2 * shots or (len(fixed) == 2 and step < shots):
        raise ValueError(
            f"the sampler's twirling options take {step} shots a row, got shots={shots}; "
            'make them agree, or set those options to "auto"'
        )
    return math.ceil(shots / step) * step


def _fold_rzz(pub: SamplerPub, device: BackendV2) -> SamplerPub:
    """A fractional `rzz` turns by 0 to π/2 only; one-qubit gates make up the rest."""
    circuit = PassManager([runtime("transpiler.passes").FoldRzzAngle()]).run(pub.circuit)
    if not circuit.parameters:
        return SamplerPub.coerce(circuit, pub.shots)
    # A new pub, because the conversion adds to the values of the one it is given.
    fresh = SamplerPub.coerce(
        (circuit, pub.parameter_values.as_array(circuit.parameters)), pub.shots
    )
    convert = runtime("transpiler.passes.basis.fold_rzz_angle").convert_to_rzz_valid_pub
    return convert(runtime().SamplerV2(device), fresh)
