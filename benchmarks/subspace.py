"""Sample-based diagonalization, beside coin flips, classical selection and qiskit-addon-sqd.

    python benchmarks/subspace.py curve        # N₂ in STO-3G, 200 determinants, three noise levels
    python benchmarks/subspace.py addon        # without growth: shots and time against the addon
    python benchmarks/subspace.py others       # open shells and no symmetry; the error estimate
    python benchmarks/subspace.py excited      # N₂'s first excited singlet
    python benchmarks/subspace.py device FILE  # 32 qubits, from real shots
    python benchmarks/subspace.py credit FILE  # what shots add to coin flips, without growth
    python benchmarks/subspace.py noise        # the approximate noise against Aer's, at 8 qubits
    python benchmarks/subspace.py wide         # 52 qubits
    python benchmarks/subspace.py scaling      # ten times the determinants

FILE is xz-compressed JSON, with the counts of the 10,000 shots that Alain Chancé took on ibm_fez
(AlainChance/SQD_Alain, MIT): N₂ in 6-31G at 1.0 Å, with 10 electrons in 16 canonical orbitals. It
is not included. `addon` and `device` need `pip install qiskit-addon-sqd`.

Errors are in mHa above CASCI in the same orbitals. Times are CPU seconds on one thread, and ours
include the repeat with coin flips. "Classical" is the same call, with one shot of Hartree–Fock.
"""

import argparse
import json
import lzma
import resource
import time
import tracemalloc
import warnings
from collections import Counter

import numpy as np
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, BitArray
from qiskit_ibm_runtime.fake_provider import FakeFez
from threadpoolctl import threadpool_limits

from qiskit_crid import BilevelOptimizer, FastSampler, Subspace, models
from qiskit_crid.backends.fake import FakeDeviceSampler
from qiskit_crid.hamiltonian import casci
from qiskit_crid.questions.subspace import rehearsal
from qiskit_crid.questions.subspace.choice import choose
from qiskit_crid.questions.subspace.determinants import DeterminantList
from qiskit_crid.questions.subspace.selection import survey
from qiskit_crid.questions.subspace.shots import Shots, read_samples
from qiskit_crid.transpile.compile import Compiler

R = Parameter("r")
FIRST_SEED = 1000
CURVE = np.linspace(0.9, 2.5, 17).round(6)
# N₂ in 6-31G. PySCF's CASCI gave 1.0, 1.3 and 1.7 Å. The others are from a separate selected CI
# with its correction, which is within 0.03 mHa at those three.
WIDE_CURVE = {0.9: -108.86835, 1.0: -109.046672, 1.1: -109.10334, 1.3: -109.064795}
WIDE_CURVE |= {1.7: -108.911571, 2.1: -108.85227, 2.5: -108.84146}
WIDE_BOND = 1.1349
# N₂ in cc-pVDZ at 1.0 Å, by selected CI, as quoted from IBM's tutorial on the addon.
WIDEST_REFERENCE = -109.228029


class NoisySampler(BaseSamplerV2):
    """Keeps a share `signal` of the shots and makes the rest uniform, then flips 2% of all bits."""

    def __init__(self, signal, seed):
        self.signal = signal
        self.rng = np.random.default_rng(seed)
        self.ideal = FastSampler(seed=seed, threads=1)

    def run(self, pubs, *, shots=None):
        job = self.ideal.run(pubs, shots=shots)
        for result in job.result() if self.signal < 1 else ():
            ones = result.data.meas.to_bool_array()
            lost = self.rng.random((*ones.shape[:-1], 1)) > self.signal
            ones ^= self.rng.random(ones.shape) < np.where(lost, 0.5, 0.02)
            result.data.meas.array[...] = BitArray.from_bool_array(ones).array
        return job


def nitrogen(basis="sto-3g", orbitals=8, bounds=(0.9, 2.5), **options):
    atoms = [("N", (0, 0, 0)), ("N", (0, 0, R))]
    return models.molecule(atoms, {R: bounds}, basis=basis, active=(10, orbitals), **options)


def fake_fez():
    device = FakeFez()
    return FakeDeviceSampler(device, Compiler(device.target))


def exact(problem, lengths, levels=1):
    states = (casci.lowest_states(problem.integrals, np.array([r]), levels=levels) for r in lengths)
    return np.array([one[-1].energy for one in states])


def sweep(problem, lengths, inner, seed=FIRST_SEED, sampler=None, shots=None):
    """The results, and the seconds that they took."""
    start = time.process_time()
    optimizer = BilevelOptimizer(sampler, inner=inner, shots=250, seed=seed)
    results = optimizer.sweep(problem, lengths, budget=shots and shots // 250, verify=0)
    return results, time.process_time() - start


def hartree_fock(problem):
    family = problem.integrals
    up, down = ((1 << count) - 1 for count in family.electrons)
    return {f"{up | down << family.orbitals:0{2 * family.orbitals}b}": 1}


def errors(results, reference):
    """3 × points: the error, its estimate, and the error from coin flips."""
    found = np.array([(one.value, one.correction, one.credit.coin_flip_value) for one in results])
    return 1e3 * (found.T - np.outer([1, 0, 1], reference))


def classical(problem, lengths, reference, size):
    results, _ = sweep(problem, lengths, Subspace(size, samples=hartree_fock(problem)))
    return errors(results, reference)[0].max()


def covered(found):
    """How many points of some runs have an error within twice its estimate, or within 1 µHa."""
    error, estimate, _ = np.hstack(found)
    return f"{np.count_nonzero(error <= 2 * estimate + 1e-3)} of {len(error)} covered"


def curve(options):
    problem = nitrogen()
    reference = exact(problem, CURVE)
    print(f"classical: {classical(problem, CURVE, reference, 200):.2f}")
    for signal in (1, 0.2, 0.01):
        found = []
        for seed in range(FIRST_SEED, FIRST_SEED + (options.seeds or 20)):
            results, _ = sweep(
                problem, CURVE, Subspace(200), seed, NoisySampler(signal, seed), 3000
            )
            assert (results.usage.jobs, results.usage.shots) == (1, 3000)
            found.append(errors(results, reference))
        worst, _, coins = np.max(found, axis=2).T
        print(
            f"signal {signal:.0%}: {np.count_nonzero(worst <= 1.6)} of {len(worst)} within 1.6; "
            f"worst {worst.max():.2f}, from coin flips {coins.max():.2f}; {covered(found)}"
        )


def by_addon(problem, length, counts, halves, seed):
    """The addon's energy, with the policy that did best of those tried, and its seconds."""
    from qiskit_addon_sqd.fermion import diagonalize_fermionic_hamiltonian
    from qiskit_addon_sqd.trim import TrimPolicy

    family = problem.integrals
    integrals = family.at(np.array([length]))
    occupied = np.where(np.arange(family.orbitals) < 5, 0.9, 0.1)
    start = time.process_time()
    result = diagonalize_fermionic_hamiltonian(
        integrals.one_body,
        integrals.unpacked(),
        BitArray.from_counts(counts, 2 * family.orbitals),
        samples_per_batch=10 * halves,
        norb=family.orbitals,
        nelec=family.electrons,
        num_batches=2,
        max_iterations=6,
        symmetrize_spin=True,
        max_dim=halves,
        initial_occupancies=(occupied, occupied),
        policy=TrimPolicy(trim_ratio=0.75, carryover_ratio=0.7),
        seed=seed,
    )
    return result.energy + integrals.constant, time.process_time() - start


def addon(options):
    problem = nitrogen()
    reference = exact(problem, CURVE)
    inner = Subspace(1024, grow=False)
    print(f"classical: {classical(problem, CURVE, reference, 1024):.2f}")
    for shots in (250, 500, 750, 3000):
        found = []
        seconds = []
        for seed in range(FIRST_SEED, FIRST_SEED + 10):
            results, _ = sweep(problem, CURVE, inner, seed, NoisySampler(0.2, seed), shots)
            found.append(errors(results, reference))
            given = Subspace(1024, grow=False, samples=results[0].samples)
            seconds.append(sweep(problem, CURVE, given, seed)[1])
        worst, _, coins = np.median(np.max(found, axis=2), axis=0)
        print(
            f"ours, {shots} shots in all: median worst {worst:.2f}, from coin flips {coins:.2f}; "
            f"{results[0].determinants} determinants; {np.median(seconds):.2f} s; {covered(found)}"
        )
    for shots in (250, 500, 1000, 3000):
        runs = []
        for seed in range(FIRST_SEED, FIRST_SEED + (options.seeds or 3)):
            sampler = NoisySampler(0.2, seed)
            found = []
            for length in CURVE:
                counts = sweep(problem, [length], inner, seed, sampler, shots)[0][0].samples
                found.append(by_addon(problem, length, counts, 32, seed))
            energies, seconds = np.array(found).T
            runs.append((1e3 * (energies - reference).max(), seconds.sum()))
        worst, seconds = np.array(runs).T
        print(
            f"addon, {len(CURVE) * shots} shots in all: median worst {np.median(worst):.2f} of "
            f"{worst.round(1)}; {np.median(seconds):.1f} s"
        )


def drawn_molecule(seed):
    """A cluster of hydrogen atoms with no symmetry, or a diatomic radical or triplet."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        count = int(rng.integers(6, 9))
        places = np.indices((2, 2, 2)).reshape(3, -1).T[:count] + rng.normal(0, 0.15, (count, 3))
        atoms = [("H", [float(x) * R for x in place]) for place in places]
        spin = count % 2 + 2 * int(rng.integers(2))
        return models.molecule(atoms, {R: (1.0, 1.5)}, spin=spin)
    kinds = [("O", "H", 7, 1), ("N", "H", 6, 2), ("C", "H", 5, 1), ("B", "H", 4, 0)]
    first, second, electrons, spin = kinds[seed // 2 % len(kinds)]
    low = rng.uniform(0.85, 1.1)
    atoms = [(first, (0, 0, 0)), (second, (0, 0, R))]
    bounds = {R: (low, 1.6 * low)}
    return models.molecule(atoms, bounds, basis="6-31g", active=(electrons, 9), spin=spin)


def others(options):
    settings = {
        "defaults": {},
        "150": {"size": 150},
        "150, no growth": {"size": 150, "grow": False},
    }
    found = {name: [] for name in settings}
    by_classical = {name: [] for name in settings}
    for seed in range(FIRST_SEED, FIRST_SEED + (options.seeds or 12)):
        try:
            with warnings.catch_warnings(action="ignore"):
                problem = drawn_molecule(seed)
        except ValueError as error:
            print(f"seed {seed} was refused: {error}")
            continue
        lengths = np.linspace(problem.box.low[0], problem.box.high[0], 7)
        reference = exact(problem, lengths)
        counts = sweep(problem, lengths, Subspace(50), seed, fake_fez())[0][0].samples
        for name, given in settings.items():
            results, _ = sweep(problem, lengths, Subspace(**given, samples=counts), seed)
            found[name].append(errors(results, reference))
            by_classical[name].append(classical(problem, lengths, reference, given.get("size")))
    for name, runs in found.items():
        worst, _, coins = np.max(runs, axis=2).T
        print(
            f"{name}: {len(runs)} molecules; median and largest worst {np.median(worst):.2f}, "
            f"{worst.max():.2f}; coin flips {np.median(coins):.2f}, {coins.max():.2f}; classical "
            f"{np.median(by_classical[name]):.2f}, {max(by_classical[name]):.2f}; {covered(runs)}"
        )


def excited(options):
    with warnings.catch_warnings(action="ignore"):  # The reference follows the same orbitals.
        wider = nitrogen("6-31g", 12, (1.0, 1.4))
    cases = [(nitrogen(), CURVE, 600), (wider, [1.1, 1.3], None)]
    for problem, lengths, size in cases:
        reference = (
            first_excited(problem, lengths) if problem is wider else exact(problem, lengths, 2)
        )
        flips = Shots.coin_flips(3000, len(problem.variables), np.random.default_rng(FIRST_SEED))
        sources = {"fake_fez": None, "coins": flips.as_counts(), "classical": hartree_fock(problem)}
        for name, samples in sources.items():
            inner = Subspace(size, levels=2, samples=samples)
            results, seconds = sweep(problem, lengths, inner, sampler=fake_fez(), shots=3000)
            worst = 1e3 * max(np.array([one.levels[1] for one in results]) - reference)
            print(
                f"{problem.integrals.orbitals} orbitals, {name}: worst {worst:.2f} with "
                f"{results[0].determinants} determinants, {seconds:.0f} s"
            )


def first_excited(problem, lengths):
    """By PySCF, irrep by irrep, which is quicker than over all at once."""
    from pyscf import fci

    family = problem.integrals
    found = []
    for length in lengths:
        integrals = family.at(np.array([length]))
        energies = []
        for irrep in range(8):
            solver = fci.direct_spin0_symm.FCI()
            arguments = integrals.one_body, integrals.two_body, family.orbitals, family.electrons
            roots, _ = solver.kernel(
                *arguments, orbsym=family.irreps, wfnsym=irrep, nroots=1 + (irrep == 0), tol=1e-6
            )
            energies += np.atleast_1d(roots).tolist()
        found.append(sorted(energies)[1] + integrals.constant)
    return np.array(found)


def real_shots(options):
    with lzma.open(options.file) as file:
        return nitrogen("6-31g", 16, orbitals_at={R: 1.0}), json.load(file)


def device(options):
    problem, counts = real_shots(options)
    reference = list(WIDE_CURVE.values())
    results, seconds = sweep(problem, CURVE, Subspace(samples=counts))
    known = [one for one in results if one.controls["r"] in WIDE_CURVE]
    error, estimate, coins = found = errors(known, reference)
    print(
        f"17 points in {seconds:.0f} s; {results[0].determinants} determinants; at 7, worst "
        f"{error.max():.2f}, corrected {abs(error - estimate).max():.2f}, at 1.0 Å {error[1]:.2f}; "
        f"from coin flips {coins.max():.2f}; {covered([found])}"
    )
    print(known[1].credit, known[-1].credit, sep="\n")
    print(f"classical: {classical(problem, list(WIDE_CURVE), reference, None):.2f}")
    start = time.process_time()
    result = BilevelOptimizer(inner=Subspace(samples=counts), seed=FIRST_SEED).run(problem)
    seconds = time.process_time() - start
    print(f"run: bond off by {result.controls['r'] - WIDE_BOND:.5f} Å, in {seconds:.0f} s")
    energy, seconds = by_addon(problem, 1.0, counts, 200, FIRST_SEED)
    error = 1e3 * (energy - WIDE_CURVE[1.0])
    print(f"addon, 200 × 200, at 1.0 Å alone: {error:.2f} in {seconds:.0f} s")


def credit(options):
    problem, counts = real_shots(options)
    lengths = list(WIDE_CURVE)
    reference = list(WIDE_CURVE.values())
    print(f"classical: {classical(problem, lengths, reference, 4000):.1f}")
    sources = {"ibm_fez": (None, counts), "fake_fez": (fake_fez(), None), "ideal": (None, None)}
    for name, (sampler, samples) in sources.items():
        inner = Subspace(4000, grow=False, samples=samples)
        seeds = range(FIRST_SEED, FIRST_SEED + (options.seeds or 3))
        runs = [sweep(problem, lengths, inner, seed, sampler, 10_000)[0] for seed in seeds]
        found = [errors(results, reference) for results in runs]
        error, _, coins = np.median(found, axis=0)
        print(
            f"{name}: at 1.0 Å {error[1]:.1f}, worst {error.max():.1f}; from coin flips "
            f"{coins[1]:.1f} and {coins.max():.1f}; {covered(found)}; "
            f"{runs[0][0].credit.valid_shots} valid shots"
        )


def noise(options):
    chain = models.molecule([("H", (0, 0, k * R)) for k in range(4)], {R: (0.9, 1.4)})
    drawn = {}
    for name, widest in (("Aer", 8), ("approximate", 0)):
        rehearsal._WIDEST_NOISY = widest
        result = sweep(chain, [1.2], Subspace(), sampler=fake_fez(), shots=3000)[0][0]
        drawn[name] = Counter(result.samples)
        print(f"{name}: {result.credit.valid_shots / 3000:.1%} valid, {len(drawn[name])} distinct")
    shared = (drawn["Aer"] & drawn["approximate"]).total() / 3000
    print(f"total variation, shot noise included: {1 - shared:.2f}")


def wide(options):
    start = time.process_time()
    problem = nitrogen("cc-pvdz", 26, (0.9, 1.5), orbitals_at={R: 1.0})
    print(f"the molecule: {time.process_time() - start:.0f} s")
    lengths = [1.0, 1.1, 1.3]
    results, seconds = sweep(problem, lengths, None, sampler=fake_fez())
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    error, estimate, coins = errors(results[:1], [WIDEST_REFERENCE])[:, 0]
    print(results)
    print(
        f"{seconds:.0f} s, {gigabytes:.1f} GB; at 1.0 Å {error:.2f} above the reference, corrected "
        f"{error - estimate:.2f}, from coin flips {coins:.2f}"
    )
    alone, _ = sweep(problem, lengths, Subspace(samples=hartree_fock(problem)))
    print(f"classical: {1e3 * (alone[0].value - WIDEST_REFERENCE):.2f}")


def scaling(options):
    problem = nitrogen("6-31g", 16, orbitals_at={R: 1.0})
    surveyed = survey(problem.integrals, np.array([[1.7]]), 1)
    rng = np.random.default_rng(FIRST_SEED)
    measured = []
    for size in (20_000, 200_000):
        start = time.process_time()
        chosen = choose(surveyed, read_samples(hartree_fock(problem)), size, True, rng).final
        whole = time.process_time() - start
        table = chosen.table(np.array([1.7]))
        tracemalloc.start()
        start = time.process_time()
        listed = DeterminantList(surveyed.pairs, chosen.selection.configurations)
        listed.lowest(table, 1, None, 1e-4)
        seconds = time.process_time() - start
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows = rng.choice(listed.keys, 2000)
        entries = size * np.mean([(np.bitwise_count(listed.keys ^ key) <= 4).sum() for key in rows])
        measured.append((entries, whole, seconds, peak))
        print(
            f"{size}: {entries:.3g} entries; chosen in {whole:.1f} s; one solve from nothing in "
            f"{seconds:.1f} s and {peak / 2**20:.0f} MB"
        )
    print("ratios, where all pairs give 100:", np.divide(*measured[::-1]).round(1))


if __name__ == "__main__":
    parts = [curve, addon, others, excited, device, credit, noise, wide, scaling]
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--seeds", type=int)
    options = parser.parse_args()
    with threadpool_limits(1):
        parts[options.part](options)
