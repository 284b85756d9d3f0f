"""`FastSampler`: Qiskit's sampler interface over the compiled kernel."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BasePrimitiveJob,
    BaseSamplerV2,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike

from qiskit_crid.simulator.cache import ProgramCache
from qiskit_crid.simulator.jobs import FinishedJob, pub_result, values_in_order
from qiskit_crid.simulator.methods import DEFAULT_BOND, Method, Methods
from qiskit_crid.simulator.program import MAX_QUBITS, Program
from qiskit_crid.simulator.unroll import unroll
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_count
from qiskit_crid.util.extras import require_extra
from qiskit_crid.util.warning import warn

# Below this estimated fidelity, truncation visibly changes which bitstrings are drawn.
_LOW_FIDELITY = 0.9


class FastSampler(BaseSamplerV2):  # type: ignore[misc]
    """An ideal sampler for many rows of parameters, at any width.

    It runs any circuit of gates followed by measurements. Up to 24 qubits it is exact: it uses a
    state vector or, for a shallow circuit of more than 14 qubits, a matrix product state if that
    is quicker. Qubits that no gate touches do not count.

    A wider circuit runs as a matrix product state, which may be truncated. Its result's
    `metadata["fidelity"]` then estimates, for each row, the squared overlap with the exact state:
    1 if nothing was truncated. The sampler warns when that is below 0.9.

    Rows of one pub that are equal, or differ only in the one-qubit gates that end the circuit,
    share one simulation. Each still gets shots of its own. So measure a state in many bases by
    giving the change of basis parameters, and not by sending many circuits.

    It needs the `fast` extra. The first run after installing takes some seconds to compile the
    kernels, which are then kept on disk.

    Args:
        default_shots: Shots for a pub when neither it nor `run` gives a number.
        seed: Fixes the shots. One generator advances from call to call, so they never repeat.
        threads: The most threads to spread rows over, or None for one a core. Results do not
            depend on it.
        max_bond: The largest bond above 24 qubits. Time grows with up to its cube. `default_ansatz`
            needs 2, and `paper_ansatz` 4.

    Raises:
        ImportError: If Numba is not installed.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_crid import FastSampler
        >>> circuit = QuantumCircuit(100)
        >>> _ = circuit.h(0), circuit.cx(range(99), range(1, 100)), circuit.measure_all()
        >>> counts = FastSampler(seed=1).run([circuit]).result()[0].data.meas.get_counts()
        >>> sorted(bitstring.count("1") for bitstring in counts)
        [0, 100]
    """

    def __init__(
        self,
        *,
        default_shots: int = 1024,
        seed: int | np.random.Generator | None = None,
        threads: int | None = None,
        max_bond: int = DEFAULT_BOND,
    ) -> None:
        self._max_bond = check_count("max_bond", max_bond)
        self._default_shots = check_count("default_shots", default_shots)
        self._threads = None if threads is None else check_count("threads", threads)
        if seed is not None and not isinstance(seed, np.random.Generator):
            seed = np.random.default_rng(check_count("seed", seed, 0))
        self._seeded_generator = seed
        self._start()

    def _start(self) -> None:
        require_extra("numba", "fast", "FastSampler")
        from qiskit_crid.simulator import rows

        self._rows = rows
        self._programs = ProgramCache(partial(Methods, max_bond=self._max_bond))
        self._exact_programs = ProgramCache(_compile_exact)
        self._lowest_warned = _LOW_FIDELITY
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        rebuilt = "_rows", "_programs", "_exact_programs", "_local"
        return {name: value for name, value in vars(self).items() if name not in rebuilt}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._start()

    @property
    def default_shots(self) -> int:
        """Shots for a pub when neither it nor `run` gives a number."""
        return self._default_shots

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        """Sample every pub, and return a job that has already finished.

        Args:
            pubs: Circuits, each perhaps with parameter values and shots.
            shots: Shots for the pubs that give no number of their own.

        Raises:
            ValueError: If a circuit holds a mid-circuit measurement, a reset or control flow, if
                an angle is not a finite real number, or if `max_bond` needs too much memory. No
                pub is run.
        """
        checked = []
        for pub_like in pubs:
            pub = SamplerPub.coerce(pub_like, self._default_shots if shots is None else shots)
            program = self._programs.program(pub.circuit).quickest(pub.shots)
            if not program.registers:
                warn(
                    "a circuit has no classical register, so its result is empty: "
                    "add measurements, with measure_all() for example"
                )
            values = values_in_order(pub, program.angles.names)
            checked.append((pub, program, program.angles.columns(values)))
        return FinishedJob([self._sample(*item) for item in checked])

    def _sample(self, pub: SamplerPub, program: Method, columns: Floats) -> SamplerPubResult:
        if isinstance(program, Program):
            uniforms = self._generator().random((len(columns), pub.shots))
            bits = self._rows.shots(program, columns, uniforms, self._threads)
            return pub_result(pub, program.registers, bits)
        bits, fidelity = program.shots(columns, pub.shots, self._generator(), self._threads)
        if program.width <= MAX_QUBITS:
            return pub_result(pub, program.registers, bits)
        self._warn_of_truncation(fidelity.min(initial=1.0))
        return pub_result(pub, program.registers, bits, fidelity=fidelity.reshape(pub.shape))

    def _warn_of_truncation(self, fidelity: float) -> None:
        """Warn the first time, and again only if the fidelity halves."""
        if fidelity < self._lowest_warned:
            self._lowest_warned = fidelity / 2
            warn(
                f"max_bond={self._max_bond} truncated this circuit's state to an estimated "
                f"fidelity of {fidelity:.2g}, so its shots are approximate. Raise max_bond in "
                "FastSampler, or use a shallower circuit"
            )

    def _generator(self) -> np.random.Generator:
        if self._seeded_generator is not None:
            return self._seeded_generator
        # A forked worker must not draw the same shots as its parent.
        if getattr(self._local, "process", None) != os.getpid():
            self.reseed(None)
        generator: np.random.Generator = self._local.generator
        return generator

    def reseed(self, seed: int | None) -> None:
        """Restart the calling thread's generator, unless the sampler was made with a seed.

        `BilevelOptimizer` calls this before each job, so that its own seed fixes the shots.
        """
        if self._seeded_generator is None:
            self._local.generator = np.random.default_rng(seed)
            self._local.process = os.getpid()

    def probabilities(self, circuit: QuantumCircuit, values: Floats) -> Floats:
        """The exact probability of every bitstring, for each row of parameter values.

        Args:
            circuit: At most 24 qubits wide.
            values: Rows × parameters, in the order of `circuit.parameters`.

        Returns:
            Rows × 2ⁿ, each in the order of `Statevector.probabilities`.
        """
        program = self._exact_programs.program(circuit)
        result = self._rows.probabilities(program, program.angles.columns(values), self._threads)
        return result[:, : 1 << circuit.num_qubits]


def _compile_exact(circuit: QuantumCircuit) -> Program:
    return Program(circuit, unroll(circuit), keep_idle=True)
