"""A molecule's lowest energies by sample-based diagonalization, as a question for the driver.

The driver buys one job of shots in the Z basis, and keeps it. All else is classical, and is done
when the result is made. The modules that do it need Numba, so they are imported only then.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from qiskit.passmanager import BasePassManager
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid.ansatz.choice import make_template
from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.ansatz.template import Template
from qiskit_crid.backends.adapter import SamplerAdapter
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.hamiltonian.integrals import IntegralFamily
from qiskit_crid.measurement.bits import unpack
from qiskit_crid.metering.entry import Identity
from qiskit_crid.metering.sources import Source
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.questions.subspace.circuit import VARIANTS, SamplingCircuit, hartree_fock_circuit
from qiskit_crid.questions.subspace.configurations import MOST_ORBITALS, count_states
from qiskit_crid.questions.subspace.rehearsal import TwoSpinSource, source_for
from qiskit_crid.questions.subspace.result import SubspaceResult
from qiskit_crid.questions.subspace.settings import Subspace
from qiskit_crid.questions.subspace.shots import Shots, check_layout
from qiskit_crid.result.check import Check
from qiskit_crid.run.limits import CEILING
from qiskit_crid.run.observables import Observables
from qiskit_crid.run.question import Ansatz, Call, Outcome, SettingsQuestion
from qiskit_crid.run.ranking import BitstringRanker
from qiskit_crid.strategy.outer import OuterContext, OuterStrategy
from qiskit_crid.strategy.pool import ShotPool
from qiskit_crid.strategy.steps import Standing, Steps
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.checks import counted
from qiskit_crid.util.extras import require_extra
from qiskit_crid.util.work import Work

if TYPE_CHECKING:
    from qiskit_crid.questions.subspace.analysis import Analysis

# The shots of a run with no budget: up to 8 orbitals, and above.
_SHOTS = 3000
_WIDE_SHOTS = 10_000
# How many of the anchors the circuit is sampled at.
_SAMPLED_SHAPES = 3
# A list takes memory for each determinant and each pair of its electrons.
_MOST_PAIRS = 10**8


class LowestLevels(SettingsQuestion):
    """The driver's `problem` only counts the electrons in a shot, so that it is measured in Z."""

    name = "subspace"
    needs_final_job = False
    single_request = True

    def __init__(self, molecule: BilevelProblem, settings: Floats | None, inner: Subspace) -> None:
        if molecule.integrals is None:
            raise ValueError(
                "Subspace needs a molecule, from models.molecule or from an xyz or FCIDUMP file; "
                "for any other problem leave out inner"
            )
        self._family = family = molecule.integrals
        self._inner = inner
        _check_molecule(family, inner)
        require_extra("numba", "subspace", "Subspace")
        counter = BilevelProblem(_electron_count(family), variables=molecule.variables)
        counter.description = molecule.description
        super().__init__(counter, settings)
        self._search = _Sampling(self)

    @classmethod
    def for_call(cls, call: Call) -> Self | None:
        problem = call.problem
        if not isinstance(problem, BilevelProblem):
            return None
        inner = call.inner
        if inner is None and problem.integrals is not None and problem.integrals.too_large:
            inner = Subspace()
        return cls(problem, call.settings, inner) if isinstance(inner, Subspace) else None

    @cached_property
    def analysis(self) -> Analysis:
        """The classical work, of which the part that needs no shots is done at once."""
        from qiskit_crid.questions.subspace.analysis import Analysis

        return Analysis(self._family, self.settings, self._inner)

    @property
    def given(self) -> Shots | None:
        """The user's own samples."""
        return self._inner.shots

    def check_arguments(self, work: Work, observables: Observables) -> None:
        super().check_arguments(work, observables)
        if observables.operators:
            raise ValueError(
                "Subspace gives energies and their slopes, and measures no other operator; leave "
                "out observables"
            )

    def template(self, ansatz: Ansatz) -> Template:
        if self.given is not None:
            ansatz = hartree_fock_circuit(self._family.orbitals, self._family.electrons)
        if ansatz is None:
            return SamplingCircuit(self._family)
        if isinstance(ansatz, QAOA):
            raise ValueError("QAOA cannot sample a molecule; leave out ansatz, or give a circuit")
        return make_template(ansatz, self.problem.hamiltonian)

    def template_key(self) -> tuple[object, ...]:
        return type(self), self._family, self._inner.shots

    def source(
        self,
        template: Template,
        adapter: SamplerAdapter,
        shots: int | None,
        pass_manager: BasePassManager | None,
        cvar: float | None,
    ) -> Source:
        if cvar is not None:
            raise ValueError("Subspace averages no shots, so leave out cvar")
        if self.given is not None:
            return Source(template, adapter, shots or 1, template.measured())
        if shots is None:
            raise ValueError("Subspace chooses determinants from shots, so shots must be a number")
        if isinstance(template, SamplingCircuit):
            return source_for(template, adapter, shots, pass_manager)
        return super().source(template, adapter, shots, pass_manager, cvar)

    def ceiling(self, source: Source) -> int:
        """The rows that the default shots take, and `CEILING` more that the search leaves alone.

        Those leave room for a checkpoint that was bought with a larger budget.
        """
        wanted = _WIDE_SHOTS if self._family.too_large else _SHOTS
        return CEILING + _SAMPLED_SHAPES * -(-wanted // (_SAMPLED_SHAPES * source.shots_taken))

    def strategy(self, chosen: OuterStrategy | None) -> OuterStrategy:
        if chosen is not None and self.settings is None:
            raise ValueError("Subspace moves the controls by its exact slope, so leave out outer")
        return self._search

    def check_search(self, outer: OuterStrategy, context: OuterContext, reserved: int) -> None:
        if reserved:
            raise ValueError("Subspace repairs each shot itself, so leave out mitigate_readout")
        own = isinstance(context.template, SamplingCircuit)
        if context.template.num_angles and not own and context.initial_point is None:
            raise ValueError(
                f"Subspace trains no angle, and the ansatz has {context.template.num_angles}; "
                "bind them, or pass them to run as initial_point"
            )

    def identity(self, machine: str) -> Identity:
        structure, probes = self._family.fingerprint()
        return Identity(hashlib.sha256(json.dumps(structure).encode()).hexdigest(), probes, machine)

    def pool(self, ranker: BitstringRanker) -> ShotPool:
        self._pool = _EveryShot(2 * self._family.orbitals, ranker.rank)
        return self._pool

    def results(self, outcome: Outcome) -> list[SubspaceResult]:
        shots = self.given or self._pool.shots(2 * self._family.orbitals)
        remarks = ""
        if isinstance(outcome.source, TwoSpinSource) and outcome.source.adapter.target is not None:
            remarks = " At this width the device's noise is approximated by independent bit flips."
        return self.analysis.results(outcome, shots, self._search.seed, remarks)

    def judge(self, results: Sequence[SubspaceResult], outcome: Outcome) -> Iterator[Check]:
        from qiskit_crid.questions.subspace.check import check_levels

        return check_levels(results, self.analysis, outcome.work)


class _Sampling(OuterStrategy):
    """Spends all that the limits leave on one request, shared among the first anchors.

    Attributes:
        seed: For the classical work that follows.
    """

    def __init__(self, question: LowestLevels) -> None:
        self._question = question
        self.seed = 0

    def search(self, context: OuterContext) -> Steps:
        self.seed = int(context.rng.integers(2**62))
        analysis = self._question.analysis
        shapes = analysis.anchors[:_SAMPLED_SHAPES]
        # Until the shots have been diagonalized, the best bound is that of Hartree–Fock.
        first = _point(context, shapes[0], 0)
        standings = [Standing(first, *one) for one in analysis.hartree_fock_energies()]
        if self._question.given is not None:
            context.show(*standings)
            return "The samples were given, so no job was sent."
        if len(context.bitstrings()):
            context.show(*standings)
        count = context.rows_left if context.budgeted else max(context.rows_left - CEILING, 0)
        rows = np.arange(min(count, context.jobs_left * context.max_rows)) % VARIANTS
        if not len(rows):
            return "The checkpoint held the shots, so no job was sent."
        controls = shapes[rows % len(shapes)]
        points = [_point(context, *one) for one in zip(controls, rows.tolist(), strict=True)]
        yield context.request(points, controls)
        context.show(*standings)
        return f"Sampled {counted(min(len(rows), len(shapes)), 'shape')} of the molecule."


def _point(context: OuterContext, shape: Floats, variant: int) -> Floats:
    """The angles of one row. A user's own circuit has those that the user gave, or none."""
    if context.initial_point is not None:
        return context.initial_point
    if isinstance(context.template, SamplingCircuit):
        return context.template.point_for(shape, variant)
    return np.empty(0)


class _EveryShot(ShotPool):
    """Keeps repeats too, as the commonest shots start the list."""

    _jobs: tuple[Bits, ...] = ()

    def add(self, bits: Bits, job: int) -> None:
        super().add(bits, job)
        self._jobs += (bits.reshape(-1, bits.shape[-1]),)

    def shots(self, qubits: int) -> Shots:
        return Shots(unpack(np.concatenate(self._jobs), qubits).astype(bool))


def _electron_count(family: IntegralFamily) -> ParametricHamiltonian:
    width = 2 * family.orbitals
    terms = [("", [], width / 2), *(("Z", [qubit], -0.5) for qubit in range(width))]
    operator = SparsePauliOp.from_sparse_list(terms, width)
    box = family.box
    return ParametricHamiltonian.from_function(
        operator.paulis,
        lambda controls: operator.coeffs.real,
        dict(zip(box.names, zip(box.low, box.high, strict=True), strict=True)),
        lambda controls: np.zeros((len(terms), len(box))),
    )


def _check_molecule(family: IntegralFamily, inner: Subspace) -> None:
    if family.orbitals > MOST_ORBITALS:
        raise ValueError(
            f"the molecule is too large: it has {family.orbitals} active orbitals, and Subspace "
            f"takes {MOST_ORBITALS}; pass active=(electrons, orbitals) with fewer"
        )
    if sum(family.electrons) < 2:
        raise ValueError(
            "Subspace needs two active electrons or more. For one, Hartree–Fock is exact in any "
            "basis: pass active=(1, 2) and leave out inner"
        )
    if inner.levels > (states := count_states(family.orbitals, family.electrons)):
        raise ValueError(
            f"levels must be at most {states}, the number of states with the molecule's spin, got "
            f"{inner.levels}"
        )
    most = _MOST_PAIRS // math.comb(sum(family.electrons), 2)
    if (inner.size or 0) > most:
        raise ValueError(
            f"size must be at most {most:,} for {sum(family.electrons)} electrons, to stay within "
            f"about 8 GB, got {inner.size:,}"
        )
    if inner.shots is not None:
        check_layout(inner.shots, family.orbitals, family.electrons)
