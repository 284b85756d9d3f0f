"""Where a job's outcomes come from: a sampler, an exact simulation, or a dry run's random bits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BindingsArray, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_crid.ansatz.template import Template
from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.backends.compiling import compile_circuit, initial_layout, laid_out, moved
from qiskit_crid.backends.connect import connect
from qiskit_crid.backends.device_time import SECONDS_A_JOB
from qiskit_crid.backends.local import AerSampler
from qiskit_crid.backends.machines import machine_of
from qiskit_crid.backends.simulation_time import SLOW_SECONDS, aer_seconds, in_words
from qiskit_crid.measurement.bases import basis_angles
from qiskit_crid.measurement.bits import from_indices, pack
from qiskit_crid.measurement.readings import Request
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.metering.entry import Entry, Kind
from qiskit_crid.metering.identity import circuit_digest
from qiskit_crid.metering.product import PRODUCT, ProductCircuit, product_probabilities
from qiskit_crid.simulator import FastSampler
from qiskit_crid.simulator.exact import AerProbabilities
from qiskit_crid.simulator.methods import row_seconds
from qiskit_crid.transpile.compile import measured_qubits
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.warning import warn

WIDEST_EXACT = 24
# The bitstrings that are drawn for each row of an exact simulation.
_EXACT_DRAWS = 256
# The most probabilities that an exact simulation holds at once.
_EXACT_BLOCK = 2**22


class Source:
    """Runs a template on a sampler, as one pub of many rows for a circuit compiled once.

    Attributes:
        pass_manager: The user's, if they gave one.
        qubits: The physical qubit behind each bit.
        layout: The physical qubit on which each qubit of the ansatz starts, on a device.
        shots_taken: The shots of a row, which twirling may round up.
        max_rows: The most rows that one job may hold.
    """

    def __init__(
        self,
        template: Template,
        adapter: SamplerAdapter,
        shots: int | None,
        compiled: QuantumCircuit,
        pass_manager: BasePassManager | None = None,
    ) -> None:
        self.template = template
        self.adapter = adapter
        self.shots = shots
        self.compiled = compiled
        self.digest = circuit_digest(template)
        self.pass_manager = pass_manager
        self.qubits = _qubits(compiled)
        self.layout = initial_layout(compiled)
        # Hops are read on the ansatz's qubits, so that one readout calibration serves both.
        held = laid_out(adapter, pass_manager, self.qubits)
        hops = pass_manager if held is None else held  # A pass manager may be falsy.
        self._product = ProductCircuit(template.circuit.num_qubits, adapter, hops)
        position = {p.name: index for index, p in enumerate(template.rotated.parameters)}
        # The transpiler may drop parameters, so columns are picked by name.
        self._names = tuple(parameter.name for parameter in compiled.parameters)
        self._columns = [position[name] for name in self._names]
        count, size = adapter.batches(shots or 0)
        self.shots_taken = count * size
        self._batches = count if size > 1 else None
        self._length, self.max_rows = adapter.footprint(compiled, shots or 1)

    @property
    def machine(self) -> str:
        """The kind of backend, in words."""
        return machine_of(self.adapter)

    def qpu_seconds(self, jobs: int, shots: int) -> float:
        """What a device is expected to charge for this many jobs, with `shots` in all."""
        return SECONDS_A_JOB * jobs + (self.adapter.shot_delay() + self._length) * shots

    def warn_if_slow(self, rows: int) -> None:
        """Say so, if simulating this many rows with noise will take minutes."""
        seconds = rows * self.adapter.noisy_seconds(self.compiled, self.shots_taken)
        if seconds >= SLOW_SECONDS:
            warn(
                f"simulating the noise of {self.adapter.name} takes about {seconds / rows:.2g} s "
                f"an evaluation, so this run may take about {in_words(seconds)}. Give a smaller "
                "budget or max_seconds, or rehearse without noise on the 'fast' profile"
            )

    def entry(self, stage: int, index: int, kind: Kind, request: Request) -> Entry:
        """A job that would measure these rows here."""
        circuit = self.digest
        qubits = self.qubits
        if request.product:
            circuit = PRODUCT
            if self.layout is not None:
                qubits = _qubits(self._product.pub(request.points[:1], self.shots).circuit)
        where = (self.adapter.name, circuit, qubits, self.layout, self._batches)
        return Entry(stage, index, kind, request, self.shots, *where)

    def submit(self, entry: Entry, seed: int) -> Any:
        """Start the entry's job."""
        rows = len(entry.request)
        if entry.kind == "calibration":
            circuits = [self._calibration(prepared) for prepared in (0, 1)]
            pubs = [SamplerPub(circuits[2 * row // rows], shots=self.shots) for row in range(rows)]
        elif entry.circuit == PRODUCT:
            pubs = [self._product.pub(entry.request.points, self.shots)]
        elif self._names:
            values = BindingsArray({self._names: self._angles(entry.request)[:, self._columns]})
            pubs = [SamplerPub(self.compiled, values, self.shots, validate=False)]
        else:
            # Given rows but no parameters, Aer fills in the first row only.
            pubs = [SamplerPub(self.compiled, shots=self.shots)] * rows
        return self.adapter.submit(pubs, seed=seed, tag=entry.tag)

    def job_id(self, job: Any) -> str | None:
        return str(job.job_id()) if hasattr(job, "job_id") else None

    def collect(self, entry: Entry, job: Any) -> None:
        """Wait for the job and put its outcomes in the entry."""
        arrays = [result.data.meas.array for result in self.adapter.wait(job)]
        bits = np.concatenate([array.reshape(-1, *array.shape[-2:]) for array in arrays])
        if len(bits) != len(entry.request) or not bits.shape[1]:
            raise RuntimeError(
                f"the sampler must return shots for {len(entry.request)} rows, got {bits.shape[:2]}"
            )
        entry.bits = bits

    def _angles(self, request: Request) -> Floats:
        angles = self.template.gate_angles(request.points, request.controls)
        if request.shifts.any():
            angles[np.arange(len(angles)), request.gates] += request.shifts
        if not np.isfinite(angles).all():
            raise ValueError("the ansatz must give finite rotation angles, got NaN or infinity")
        if request.bases is not None:
            angles = np.hstack([angles, basis_angles(request.bases)])
        return angles

    def _calibration(self, prepared: int) -> QuantumCircuit:
        circuit = self.compiled.copy_empty_like()
        circuit.global_phase = 0
        qubits = list(self.qubits)
        if prepared:
            circuit.x(qubits)
        circuit.measure(qubits, circuit.clbits)
        return circuit


class ExactSource(Source):
    """Exact correlators. Bitstrings are still drawn, so that a run has a best one to report."""

    def __init__(
        self, template: Template, adapter: SamplerAdapter, terms: Terms, keep: bool
    ) -> None:
        _check_exact(template, adapter)
        super().__init__(template, adapter, None, template.rotated)
        self._terms = terms
        self.keeps_probabilities = keep
        self._simulate: Callable[[Floats], Floats]
        if isinstance(adapter.sampler, FastSampler):
            self._simulate = partial(adapter.sampler.probabilities, template.rotated)
        else:
            self._simulate = AerProbabilities(template.rotated)

    @property
    def machine(self) -> str:
        return "exact simulation"

    def submit(self, entry: Entry, seed: int) -> Any:
        return np.random.default_rng(seed)

    def collect(self, entry: Entry, job: Any) -> None:
        width = self._terms.num_qubits
        angles = entry.request.points
        simulate: Callable[[Floats], Floats] = product_probabilities
        if entry.circuit != PRODUCT:
            simulate = self._simulate
            angles = self._angles(entry.request)
        block = max(1, _EXACT_BLOCK >> width)
        correlators = []
        draws = []
        kept = []
        for start in range(0, len(angles), block):
            probabilities = simulate(angles[start : start + block])
            correlators.append(self._terms.exact_correlators(probabilities))
            for cumulative in np.cumsum(probabilities, axis=1):
                draws.append(cumulative.searchsorted(cumulative[-1] * job.random(_EXACT_DRAWS)))
            if self.keeps_probabilities:
                kept.append(probabilities)
        entry.bits = from_indices(np.array(draws), width)
        # Laid out as a journal gives them back, so that a replay rounds the same way.
        entry.correlators = np.ascontiguousarray(np.concatenate(correlators))
        entry.probabilities = np.concatenate(kept) if kept else None


class RehearsalSource(Source):
    """Random bits in place of shots, so that a dry run can count what a strategy would ask for."""

    def __init__(self, real: Source) -> None:
        super().__init__(
            real.template, SamplerAdapter(real.adapter.sampler), real.shots or 1, real.compiled
        )
        self.max_rows = real.max_rows
        self._real = real

    def entry(self, stage: int, index: int, kind: Kind, request: Request) -> Entry:
        real = self._real.entry(stage, index, kind, request)
        return replace(real, shots=self.shots, batches=None)

    def submit(self, entry: Entry, seed: int) -> Any:
        return np.random.default_rng(seed)

    def collect(self, entry: Entry, job: Any) -> None:
        rows = len(entry.request)
        width = self.template.circuit.num_qubits
        ones = job.integers(0, 2, (rows, 16, width), dtype=np.uint8)
        if entry.kind == "calibration":
            ones[: rows // 2] = 0
            ones[rows // 2 :] = 1
        entry.bits = pack(ones)


class CannotSimulateError(Exception):
    """A dry run cannot simulate this circuit, or not as many rows of it in the time allowed."""


class SimulatedRehearsalSource(RehearsalSource):
    """An ideal simulator's shots in place of a device's, so that a dry run stops as a run would."""

    def __init__(self, real: Source, seconds: float) -> None:
        super().__init__(real)
        try:
            sampler = FastSampler()
        except ImportError:
            sampler = None
        time_of = aer_seconds if sampler is None else row_seconds
        try:
            self._ideal = sampled_source(real.template, connect(sampler), real.shots_taken, None)
            self._rows_left = seconds / time_of(self._ideal.compiled, real.shots_taken)
        except ValueError as error:
            raise CannotSimulateError from error

    def submit(self, entry: Entry, seed: int) -> Any:
        self._rows_left -= len(entry.request)
        if self._rows_left < 0:
            raise CannotSimulateError
        try:
            return self._ideal.submit(entry, seed)
        except ValueError as error:
            raise CannotSimulateError from error

    def collect(self, entry: Entry, job: Any) -> None:
        self._ideal.collect(entry, job)


def sampled_source(
    template: Template, adapter: SamplerAdapter, shots: int, pass_manager: BasePassManager | None
) -> Source:
    """Compile for the adapter or, if its device is too small and ours to choose, for another."""
    adapter, pass_manager = moved(adapter, pass_manager, template.circuit.num_qubits)
    compiled = compile_circuit(template.measured(), adapter, pass_manager)
    if isinstance(adapter.sampler, AerSampler):
        # This refuses a circuit that is too large to simulate before the run starts.
        adapter.sampler.simulator_for(compiled)
    return Source(template, adapter, shots, compiled, pass_manager)


def _qubits(compiled: QuantumCircuit) -> tuple[int, ...]:
    return tuple(qubit for _, qubit in sorted(measured_qubits(compiled).items()))


def _check_exact(template: Template, adapter: SamplerAdapter) -> None:
    circuit = template.circuit
    simulates = isinstance(adapter.sampler, FastSampler | StatevectorSampler) or adapter.basis_gates
    if not simulates or adapter.remote or adapter.noisy or adapter.target is not None:
        raise ValueError(
            f"shots=None is exact, and needs an ideal local simulator, got {adapter.name}; "
            "give a number of shots"
        )
    if circuit.num_qubits > WIDEST_EXACT:
        raise ValueError(
            f"shots=None takes at most {WIDEST_EXACT} qubits, got {circuit.num_qubits}; "
            "give a number of shots"
        )
    if "reset" in circuit.count_ops():
        raise ValueError("shots=None needs an ansatz with no reset; give a number of shots")
