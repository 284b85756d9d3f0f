"""A leader with an objective of its own, and the follower that answers it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid.hamiltonian.box import Bounds, by_name
from qiskit_crid.hamiltonian.family import ParametricHamiltonian, parameter_names
from qiskit_crid.models.binary import qubo
from qiskit_crid.models.constraints import constrain, idle_terms, take_apart
from qiskit_crid.models.operators import combine
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.conditions import Conditions, Inequality
from qiskit_crid.problem.constraint import Constraint, as_constraints, inequalities
from qiskit_crid.problem.description import Description
from qiskit_crid.problem.encoding import Encoding
from qiskit_crid.problem.leader import LeaderCore, Ties
from qiskit_crid.util.checks import Sense, check_choice, check_function, counted, listed


class LeaderFollowerProblem:
    """Choose the controls λ to optimize F(λ, x), where x is the follower's own best answer to λ.

    Args:
        follower: A diagonal problem, constrained or not; its `outer_sense` plays no part. Or a
            list of independent followers, which share no variable.
        leader: F, as terms that `models.qubo` takes, over the follower's labels, or as a
            `SparsePauliOp` on its qubits. The key `()` holds what depends on the controls alone.
        sense: Whether the leader maximizes or minimizes F.
        bounds: `(low, high)` for each control that only the leader has.
        integers: The controls that take whole values only. With bounds (0, 1) they are binary.
        constraints: The leader's `Constraint`s, keyed by controls or by the follower's labels.
            The follower ignores them: the leader must choose so that its response meets them.
        solver: Your own exact solver of the follower, in place of the library's. It maps the
            controls by name to the best value of each variable, by label. Only the ties among
            responses that the run has seen are then known.
        ties: What a follower with several best answers does. If `"pessimistic"`, it picks the one
            that is worst for the leader, and the leader gives up about one part in 100,000 to make
            the follower's preference strict. If `"optimistic"`, it picks the best for the leader,
            as most published optima assume.

    Example:
        A customer values a good at 8, and buys it if that leaves more than a rival's offer of 2.

        >>> from qiskit.circuit import Parameter
        >>> from qiskit_crid import BilevelOptimizer, LeaderFollowerProblem, models
        >>> price = Parameter("price")
        >>> surplus = models.qubo({"ours": 8 - price, "rival": 2}, {price: (0, 10)}, sense="max")
        >>> one_thing = models.Constraint({"ours": 1, "rival": 1}, "<=", 1)
        >>> customer = models.constrain(surplus, one_thing)
        >>> problem = LeaderFollowerProblem(customer, {"ours": price}, ties="optimistic")
        >>> round(BilevelOptimizer(seed=1).run(problem).value, 6)
        6.0
    """

    # Builds the problem as earlier releases did, if that differs, for their checkpoints.
    earlier: Callable[[], LeaderFollowerProblem] | None = None

    def __init__(
        self,
        follower: BilevelProblem | Sequence[BilevelProblem],
        leader: Any,
        sense: Sense = "max",
        *,
        bounds: Bounds | None = None,
        integers: Iterable[str | Parameter] = (),
        constraints: Constraint | Iterable[Constraint] = (),
        solver: Callable[[dict[str, float]], Mapping[Any, int]] | None = None,
        ties: Ties = "pessimistic",
    ) -> None:
        check_choice("ties", ties, ("pessimistic", "optimistic"))
        check_choice("sense", sense, ("min", "max"))
        check_function("solver", solver, "the controls")
        parts = _followers(follower)
        ranges = _all_bounds(
            [*(part.hamiltonian.bounds for part in parts), by_name("bounds", bounds)]
        )
        self._follower = _joined(parts, ranges, integers)
        family = self._follower.hamiltonian
        encoding = self._follower.decoder.encoding
        objective = _leader_family(leader, encoding, ranges)
        rows = [
            row
            for constraint in as_constraints(constraints)
            for row in _leader_rows(constraint, encoding, ranges)
        ]
        used = parameter_names(c for row in rows for c in row.values())
        if missing := sorted(used - ranges.keys()):
            raise ValueError(f"bounds are missing for {listed(missing)}: give each a (low, high)")
        used.update(objective.bounds, *(part.hamiltonian.bounds for part in parts))
        if unused := [name for name in ranges if name not in used]:
            raise ValueError(f"bounds name controls that nothing depends on: {listed(unused)}")
        placed = [(1.0, objective, range(encoding.num_qubits))]
        self._follower.description = _described(parts, len(ranges))
        ends = np.cumsum([0, *(part.decoder.encoding.num_qubits for part in parts)]).tolist()
        self.core = LeaderCore(
            self._follower,
            combine(placed, idle_terms(ranges), family.num_qubits, family.bounds).core,
            sense,
            Conditions(rows, encoding.num_qubits, family.core.box),
            [range(start, stop) for start, stop in pairwise(ends)],
            solver,
            ties,
        )

    @property
    def follower(self) -> BilevelProblem:
        """The followers as one problem, with every control. `sweep` solves it at given ones."""
        return self._follower

    @property
    def sense(self) -> Sense:
        """Whether the leader maximizes (`"max"`) or minimizes (`"min"`) its objective."""
        return self.core.sense

    @property
    def ties(self) -> Ties:
        """What the follower does if it has several best answers."""
        return self.core.ties

    @property
    def variables(self) -> tuple[Hashable, ...]:
        """The follower's labels."""
        return self._follower.variables

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """`(low, high)` of every control, by name."""
        return self._follower.hamiltonian.bounds

    def __repr__(self) -> str:
        return (
            f"<LeaderFollowerProblem: the leader seeks the {self.sense}, the follower the "
            f"{self._follower.sense} of {self._follower.hamiltonian!r}>"
        )


def _followers(given: Any) -> list[BilevelProblem]:
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if not parts or not all(isinstance(part, BilevelProblem) for part in parts):
        raise TypeError(f"follower must be a BilevelProblem or a list of them, got {given!r}")
    seen: set[Hashable] = set()
    for part in parts:
        part.hamiltonian.core.terms.require_diagonal("a follower")
        if part.decoder.multipliers:
            raise ValueError(
                f"every control is the leader's, so a follower can have no multiplier, got "
                f"{listed(part.decoder.multipliers)}; use slack=False in its place"
            )
        if shared := [label for label in part.variables if label in seen]:
            raise ValueError(f"independent followers must share no label, got {listed(shared)}")
        seen.update(part.variables)
    return parts


def _described(parts: list[BilevelProblem], controls: int) -> Description:
    """A lone follower's words for its solutions carry over."""
    variables = sum(len(part.variables) for part in parts)
    size = f"{counted(controls, 'control')}, {counted(variables, 'variable')}"
    own = parts[0].description if len(parts) == 1 else Description()
    return replace(own, model="Leader and follower", size=size, quantity="leader's value", unit="")


def _all_bounds(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    ranges: dict[str, Any] = {}
    for part in parts:
        for name, pair in part.items():
            if not np.array_equal(ranges.setdefault(name, pair), pair):
                raise ValueError(
                    f"control {name!r} must have one pair of bounds, got {ranges[name]} and {pair}"
                )
    return ranges


def _joined(parts: list[BilevelProblem], ranges: dict[str, Any], integers: Any) -> BilevelProblem:
    """One problem whose best bitstring is each part's best, with every control of `ranges`."""
    bases, constraints, _ = zip(*map(take_apart, parts), strict=True)
    encoding = Encoding.join(base.decoder.encoding for base in bases)
    sense = bases[0].sense
    placed = [
        (1.0 if base.sense == sense else -1.0, base.hamiltonian, encoding.qubits(base.variables))
        for base in bases
    ]
    joined = BilevelProblem(
        combine(placed, idle_terms(ranges), encoding.num_qubits, ranges),
        sense,
        # Opposed controls keep a run from ranking bitstrings at controls of their own choice.
        "max" if sense == "min" else "min",
        encoding.labels,
        ansatz=parts[0].ansatz if len(parts) == 1 else None,
        integers=[name for part in parts for name in part.integers],
        ranges=encoding.ranges,
    )
    return constrain(joined, [one for some in constraints for one in some], integers=integers)


def _leader_family(
    leader: Any, encoding: Encoding, ranges: dict[str, Any]
) -> ParametricHamiltonian:
    """F on the follower's variables, with the controls that it uses."""
    first = leader[0] if isinstance(leader, tuple) and leader else leader
    if isinstance(leader, Mapping):
        keys = [key if isinstance(key, tuple) else (key,) for key in leader]
        if unknown := [label for key in keys for label in key if label not in encoding.ranges]:
            raise ValueError(
                f"leader must be keyed by the follower's labels, got {listed(unknown)}; what "
                "depends on controls alone goes under the key (), and a tuple label t under (t,)"
            )
        used = parameter_names(leader.values())
    elif isinstance(first, SparsePauliOp):
        if first.num_qubits != encoding.num_qubits:
            raise ValueError(
                f"leader must act on the follower's {encoding.num_qubits} qubits (slack apart), "
                f"got {first.num_qubits}"
            )
        used = parameter_names([*first.coeffs, *(() if first is leader else leader[1:])])
    else:
        used = parameter_names(np.asarray(leader, dtype=object).flat)
    bounds = {name: pair for name, pair in ranges.items() if name in used}
    family = qubo(leader, bounds, variables=encoding.labels, ranges=encoding.ranges).hamiltonian
    family.core.terms.require_diagonal("a leader")
    return family


def _leader_rows(
    constraint: Constraint, encoding: Encoding, controls: Mapping[str, Any]
) -> list[Inequality]:
    """The constraint over the follower's qubits, with its controls moved into the bound."""
    if constraint.penalty is not None or constraint.multiplier is not None:
        raise ValueError(
            "a leader's constraint is held exactly, and takes no penalty or multiplier"
        )
    variables, bound = {}, constraint.bound
    # Qiskit refuses an expression that holds two parameters of one name.
    numbers = [bound, *constraint.coefficients.values()]
    known = {p.name: p for c in numbers if isinstance(c, ParameterExpression) for p in c.parameters}
    for key, coefficient in constraint.coefficients.items():
        name = key.name if isinstance(key, Parameter) else key
        if key in encoding.ranges and name in controls:
            raise ValueError(
                f"{key!r} is both a control and a variable; key the control by its Parameter, or "
                "rename one"
            )
        if key in encoding.ranges:
            variables[key] = coefficient
        elif isinstance(name, str) and name in controls:
            bound = bound - coefficient * known.setdefault(name, Parameter(name))
        else:
            raise ValueError(
                f"a leader's constraint must be keyed by controls ({listed(controls)}) or by the "
                f"follower's labels, got {key!r}"
            )
    return inequalities(replace(constraint, coefficients=variables, bound=bound), encoding)
