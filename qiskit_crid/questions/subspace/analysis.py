"""The classical side of a run: where the list is judged, and the results that it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.hamiltonian.integrals import IntegralFamily
from qiskit_crid.questions.subspace.choice import FrozenList, choose
from qiskit_crid.questions.subspace.configurations import hartree_fock
from qiskit_crid.questions.subspace.determinants import diagonal_energies
from qiskit_crid.questions.subspace.result import Credit, SubspaceResult
from qiskit_crid.questions.subspace.selection import survey
from qiskit_crid.questions.subspace.settings import Subspace
from qiskit_crid.questions.subspace.shots import Shots
from qiskit_crid.result.curves import EnvelopeCurve
from qiskit_crid.run.question import Outcome
from qiskit_crid.util.arrays import Floats

# The most shapes (settings of the controls) at which a list is judged.
_MOST_ANCHORS = 9
# The shapes over the bounds at which `run` first looks for the minimum, for each control.
_FIRST_LOOK = 12
# How far `run` sets its anchors to each side of that minimum, as a share of the bounds.
_REACH = 0.05
_CURVE_POINTS = 33
# The size of the list of a run that was cut short, which takes about a second.
_HURRIED_SIZE = 300


class Analysis:
    """What is computed for one call of `run` or `sweep`.

    A sweep's anchors are spread over its settings. A run only wants the minimum, so a classical
    survey finds roughly where that is, and the anchors surround it.

    Attributes:
        anchors: The shapes at which the list is judged.
        surveyed: The classical survey at them.
    """

    def __init__(self, family: IntegralFamily, settings: Floats | None, inner: Subspace) -> None:
        self.family = family
        self.settings = settings
        self.inner = inner
        # Threads slow these small products down, and their sums differ from one run to the next.
        with threadpool_limits(1):
            self.anchors = _around_minimum(family) if settings is None else _spread(settings)
            self.surveyed = survey(family, self.anchors, inner.levels)

    def hartree_fock_energies(self) -> list[tuple[Floats, float]]:
        """The controls of each answer, as far as they are known, and Hartree–Fock's energy."""
        key = hartree_fock(self.family.electrons)
        table = FrozenList(self.surveyed).table
        shapes = self.anchors[:1] if self.settings is None else self.settings
        return [(shape, float(diagonal_energies(key, table(shape))[0])) for shape in shapes]

    def results(
        self, outcome: Outcome, shots: Shots, seed: int, remarks: str
    ) -> list[SubspaceResult]:
        """Choose the list, solve it at each answer's controls, and do the same with coin flips."""
        size = self.inner.size
        if outcome.cut_short:
            size = min(size or _HURRIED_SIZE, _HURRIED_SIZE)
            remarks += " The list was kept small; pass `samples` to Subspace to finish it."
        with threadpool_limits(1):
            found = self._solve(shots, size, np.random.default_rng(seed))
        if self.settings is not None:
            source = "the shots and classical selection" if self.inner.grow else "the shots"
            size = found[0]["determinants"]
            remarks += f" One list of {size:,} determinants, from {source}, serves every setting."
        point = outcome.state.standings[0].point
        shared = {
            "std_error": 0.0,
            "gradient_std_error": dict.fromkeys(self.family.box.names, 0.0),
            "gradient_biased": False,
            "circuit": outcome.template.bind(point, self.anchors[0]),
            "samples": shots.as_counts(),
            "sense": "min",
            "outer_sense": "min",
            **dict.fromkeys(("best", "found_in_job", "starts", "times_found")),
        }
        results = []
        for index, own in enumerate(found):
            report = outcome.report(remarks, index)
            # The records were made before the shots were diagonalized.
            known = {"value": own["value"], "trial_value": own["value"], "point": ()}
            report["history"] = tuple(replace(one, **known) for one in report["history"])
            fields: dict[str, Any] = report | shared | own
            results.append(SubspaceResult(**fields, point=point.copy(), _solutions=()))
        return results

    def _solve(
        self, shots: Shots, size: int | None, rng: np.random.Generator
    ) -> list[dict[str, Any]]:
        """The fields that differ from one result to the next."""
        family = self.family
        grow = self.inner.grow
        chosen = choose(self.surveyed, shots, size, grow, rng)
        flips = Shots.coin_flips(shots.total, 2 * family.orbitals, rng)
        coins = choose(self.surveyed, flips, size, grow, rng)
        listed = chosen.final
        shapes = self.settings
        if shapes is None:
            shapes = _minimum(listed.energy_and_slope, family.box, self.anchors[0])[None]
        valid = int(shots.counts[shots.valid(family.electrons)].sum())
        lines: dict[bytes, EnvelopeCurve] = {}
        found = []
        for shape in shapes:
            levels = listed.levels(shape)
            by_coins = coins.final.levels(shape, precise=False)[0]
            credit = Credit(
                shots.total,
                valid,
                *chosen.weights(shape, levels[0]),
                coin_flip_value=by_coins.energy,
                coin_flip_weight=coins.weights(shape, by_coins)[0],
                grown=grow,
                natural_orbitals=listed is not chosen.unrotated,
            )
            found.append(
                {
                    "controls": family.box.named(shape),
                    "value": levels[0].energy,
                    "gradient": family.box.named(listed.gradient(shape, levels[0])),
                    "levels": tuple(level.energy for level in levels),
                    "corrections": tuple(listed.correction(shape, level) for level in levels),
                    "determinants": len(listed.selection),
                    "credit": credit,
                    "_curves": _Curves(listed, shape, lines),
                }
            )
        return found


class _Curves(Mapping[str, EnvelopeCurve]):
    """The list's energy along each control through one shape, worked out when it is wanted.

    The results of a sweep share `lines`, so that those on one line share its curve.
    """

    def __init__(self, listed: FrozenList, shape: Floats, lines: dict[bytes, EnvelopeCurve]):
        self._listed = listed
        self._shape = shape
        self._lines = lines
        self._box = listed.selection.family.box

    def __len__(self) -> int:
        return len(self._box)

    def __iter__(self) -> Iterator[str]:
        return iter(self._box.names)

    def __reduce__(self) -> tuple[Any, ...]:
        # The list is large, and the curves are all that another process needs of it.
        return dict, (dict(self),)

    def __getitem__(self, name: str) -> EnvelopeCurve:
        box = self._box
        if name not in box.names:
            raise KeyError(name)
        axis = box.names.index(name)
        grid = np.unique(np.linspace(box.low[axis], box.high[axis], _CURVE_POINTS))
        shapes = np.tile(self._shape, (len(grid), 1))
        shapes[:, axis] = grid
        key = name.encode() + shapes.tobytes()
        if key not in self._lines:
            with threadpool_limits(1):
                values = tuple(map(self._listed.quick_energy, shapes))
            anchors = self._listed.selection.anchors[:, axis]
            searched = ((float(anchors.min()), float(anchors.max())),)
            self._lines[key] = EnvelopeCurve(
                name, tuple(grid.tolist()), values, values, {}, (), (0.0,) * len(grid), searched
            )
        return self._lines[key]


def _minimum(energy: Callable[[Floats], tuple[float, Floats]], box: Box, start: Floats) -> Floats:
    """The nearest minimum within the bounds, of a function that gives an energy and its slope."""
    if not box.width.any():
        return start
    # A first step of length 1 must stay near the start, so the controls are scaled to their bounds.
    unit = _REACH * np.where(box.width > 0, box.width, 1.0)

    def scaled(steps: Floats) -> tuple[float, Floats]:
        value, slope = energy(box.clip(start + unit * steps))
        return value, slope * unit

    bounds = list(zip((box.low - start) / unit, (box.high - start) / unit, strict=True))
    options: Any = {"ftol": 1e-14, "gtol": 1e-7, "maxfun": 30 * len(box), "maxls": 6}
    found = scipy.optimize.minimize(
        scaled, np.zeros(len(box)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return box.clip(start + unit * found.x)


def _around_minimum(family: IntegralFamily) -> Floats:
    """The survey's lowest shape over the bounds, and a step from it each way along each control."""
    box = family.box
    free = np.flatnonzero(box.width)
    if not len(free):
        return box.middle[None]
    shapes = np.vstack([box.middle, box.spread(_FIRST_LOOK * len(free))])
    rough = FrozenList(survey(family, _spread(shapes), 1))

    def corrected(shape: Floats) -> float:
        lowest = rough.levels(shape, precise=False)[0]
        return lowest.energy - rough.correction(shape, lowest)

    centre = _minimum(rough.energy_and_slope, box, min(shapes, key=corrected))
    # A list chosen for the whole box places the minimum poorly, and one chosen there does better.
    centre = _minimum(FrozenList(survey(family, centre[None], 1)).energy_and_slope, box, centre)
    steps = np.kron(np.diag(_REACH * box.width)[free], [[-1], [1]])
    return np.vstack([centre, box.clip(centre + steps)])


def _spread(shapes: Floats) -> Floats:
    """A few of the shapes, from an outermost one, each as far as can be from those before it."""
    shapes = np.unique(shapes, axis=0)
    spans = np.ptp(shapes, axis=0)
    scaled = shapes[:, spans > 0] / spans[spans > 0]
    chosen = [0]
    distances = np.full(len(shapes), np.inf)
    while len(chosen) < min(len(shapes), 3 + 2 * scaled.shape[1], _MOST_ANCHORS):
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
        chosen.append(int(np.argmax(distances.round(9))))
    return shapes[chosen]
