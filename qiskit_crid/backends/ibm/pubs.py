"""What IBM's devices demand of a job. The client checks none of it before submitting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from qiskit_crid.backends.device_time import configured, default_delay
from qiskit_crid.backends.ibm.client import runtime
from qiskit_crid.transpile.targets import without

# IBM's limits on a job's tags.
_MOST_TAGS = 8
_LONGEST_TAG = 86
# IBM's default number of copies of a large row. More are taken only to divide the shots evenly.
_FEWEST_COPIES = 32
_MOST_COPIES = 128


def target_for(target: Target | None, options: Any) -> Target | None:
    """The device's target, less the fractional `rzz` if gates are twirled, which it cannot be."""
    if target is None or "rzz" not in target or options.twirling.enable_gates is not True:
        return target
    return without(target, lambda name, _: name == "rzz")


def check_tags(tags: Sequence[str]) -> None:
    """Refuse tags that IBM would. One of a job's tags is this library's."""
    if len(tags) >= _MOST_TAGS:
        raise ValueError(f"tags must be at most {_MOST_TAGS - 1} in number, got {len(tags)}")
    if longest := max((len(tag) for tag in tags if len(tag) > _LONGEST_TAG), default=0):
        raise ValueError(f"a tag must have at most {_LONGEST_TAG} characters, got {longest}")


def twirls(options: Any) -> bool:
    return options.twirling.enable_gates is True or options.twirling.enable_measure is True


def randomizations(shots: int, options: Any) -> tuple[int, int]:
    """How many twirled copies of a row to run, and the shots of each.

    IBM's own choice is copies of at least 64 shots. That buys 64 for a row of 8, and leaves a row
    of 256 with too few copies to average the twirl out or to tell its error.
    """
    count = options.twirling.num_randomizations
    size = options.twirling.shots_per_randomization
    if not isinstance(count, int) and not isinstance(size, int):
        counts = range(min(shots, _FEWEST_COPIES), _MOST_COPIES + 1)
        count = next((count for count in counts if shots % count == 0), _FEWEST_COPIES)
    count = count if isinstance(count, int) else math.ceil(shots / size)
    size = size if isinstance(size, int) else math.ceil(shots / count)
    if not shots <= count * size < 2 * shots:
        raise ValueError(
            f"the sampler's twirling options take {count * size} shots a row, got shots={shots}; "
            'make them agree, or set those options to "auto"'
        )
    return count, size


def shot_delay(device: BackendV2, options: Any) -> float:
    """The seconds between shots: the sampler's `rep_delay`, or else the device's own.

    Raises:
        ValueError: The device does not offer that delay.
    """
    chosen = options.execution.rep_delay
    if not isinstance(chosen, int | float):
        return default_delay(device)
    low, high = configured(device, "rep_delay_range") or (0.0, math.inf)
    if not low * (1 - 1e-9) <= chosen <= high * (1 + 1e-9):
        raise ValueError(
            f"rep_delay must be from {low:g} to {high:g} seconds on {device.name}, got {chosen:g}"
        )
    return float(chosen)


def as_sent(circuit: QuantumCircuit, device: BackendV2, options: Any, shots: int) -> QuantumCircuit:
    """A compiled circuit with the gates that twirling and dynamical decoupling will add."""
    if not twirls(options) and options.dynamical_decoupling.enable is not True:
        return circuit
    if not isinstance(options, runtime().SamplerOptions):
        return circuit  # IBM's older sampler leaves both to the server.
    pub = SamplerPub.coerce((circuit, np.zeros(circuit.num_parameters)), shots)
    program, _ = runtime("executor_sampler.prepare").prepare([pub], options, backend=device)
    return program.items[0].circuit


def prepare_pubs(pubs: Sequence[SamplerPub], device: BackendV2) -> list[SamplerPub]:
    """The same experiments in a form that the device accepts.

    Raises:
        ValueError: An angle is not a number.
    """
    if not all(np.isfinite(pub.parameter_values.as_array()).all() for pub in pubs):
        raise ValueError("angles must be finite, got NaN or infinity")
    if runtime("utils.utils").is_simulator(device):
        return list(pubs)
    return [_fold_rzz(pub, device) if "rzz" in pub.circuit.count_ops() else pub for pub in pubs]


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
