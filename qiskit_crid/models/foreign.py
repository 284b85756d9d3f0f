"""Other packages' models as problems. They are read by their attributes, and never imported."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import replace
from itertools import combinations
from typing import Any, TypeAlias

from qiskit_crid.models.labelled import distinct
from qiskit_crid.models.networks import is_graph, packages_of
from qiskit_crid.models.programs import Program, ProgramRow, Variable, program_problem
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.checks import Sense, counted, listed
from qiskit_crid.util.warning import warn

Monomials: TypeAlias = list[tuple[tuple[Hashable, ...], float]]

# A missing bound is written as this by dimod, and as 10²⁰ by docplex and Qiskit's packages.
_INFINITE = 2**53 - 1
# Each spin doubles the products of bits in its term. `qubo` has the same limit.
_MOST_SPINS = 12


def from_model(model: Any) -> BilevelProblem:
    """Another package's model, with its names, sense, constant and linear constraints.

    Variables must be binary, spins or bounded integers. A spin is 1 in a solution if it is +1, and
    0 if it is −1. A constraint that is not linear is refused by name.

    Args:
        model: An `OptimizationProblem` of qiskit-addon-opt-mapper, a `QuadraticProgram` of
            qiskit-optimization, a docplex `Model`, or dimod's `BinaryQuadraticModel`,
            `QuadraticModel`, `ConstrainedQuadraticModel` or `BinaryPolynomial`.

    Example:
        >>> from docplex.mp.model import Model
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> plan = Model()
        >>> chairs = plan.integer_var(0, 6, "chairs")
        >>> tables = plan.integer_var(0, 3, "tables")
        >>> plan.maximize(3 * chairs + 8 * tables)
        >>> _ = plan.add(2 * chairs + 5 * tables <= 14)
        >>> BilevelOptimizer(seed=7).run(models.from_model(plan)).best.assignment
        {'chairs': 2, 'tables': 2}
    """
    program = _reader(model)(model)
    problem = program_problem(program)
    size = f"{counted(len(program.variables), 'variable')}, {counted(len(program.rows), 'row')}"
    problem.description = replace(problem.description, model="Integer program", size=size)
    return problem


def _reader(model: Any) -> Callable[[Any], Program]:
    packages = packages_of(model)
    if packages & {"qiskit_optimization", "qiskit_addon_opt_mapper"}:
        if hasattr(model, "linear_constraints"):
            return _from_qiskit
    elif "docplex" in packages and hasattr(model, "iter_variables") and hasattr(model, "iter_sos"):
        return _from_docplex
    elif "dimod" in packages and hasattr(model, "vartype") and hasattr(model, "variables"):
        return _from_dimod
    advice = "; a graph goes to maxcut, independent_set or tour" if is_graph(model) else ""
    raise TypeError(
        "model must be a program of qiskit-addon-opt-mapper or qiskit-optimization, a docplex.mp "
        "Model, or a quadratic model or polynomial of dimod, got "
        f"{type(model).__module__}.{type(model).__name__}{advice}"
    )


def _from_qiskit(model: Any) -> Program:
    for constraint in [
        *model.quadratic_constraints,
        *getattr(model, "higher_order_constraints", ()),
    ]:
        raise _unsupported(f"the constraint {constraint.name!r}, which is not linear")
    objective = model.objective
    terms: Monomials = [
        ((), objective.constant),
        *_linear(objective.linear.to_dict(use_name=True).items()),
    ]
    for products in [objective.quadratic, *getattr(objective, "higher_order", {}).values()]:
        terms += products.to_dict(use_name=True).items()
    return _program(
        [(v.name, v.vartype.name, v.lowerbound, v.upperbound) for v in model.variables],
        terms,
        [
            _row(row.name, row.linear.to_dict(use_name=True).items(), row.sense.name, row.rhs)
            for row in model.linear_constraints
        ],
        "max" if objective.sense.name == "MAXIMIZE" else "min",
    )


def _from_docplex(model: Any) -> Program:
    if model.has_multi_objective():
        raise _unsupported("several objectives; convert one at a time, and pass them to front")
    if model.number_of_sos:
        raise _unsupported("a special ordered set")

    def label(variable: Any) -> Hashable:
        if variable.is_generated():
            raise _unsupported("a function such as max, abs or a logical expression")
        name: str = variable.name or variable.lp_name
        return name

    def linear(expression: Any, sign: float = 1.0) -> list[tuple[Hashable, float]]:
        return [(label(v), sign * c) for v, c in expression.iter_terms()]

    rows = []
    for number, row in enumerate([*model.iter_constraints(), *model.iter_lazy_constraints()], 1):
        name = row.name or f"c{number}"
        kind = type(row).__name__
        if kind == "RangeConstraint":
            constant = row.expr.get_constant()
            rows.append(
                ProgramRow(name, _added(linear(row.expr)), row.lb - constant, row.ub - constant)
            )
        elif kind == "LinearConstraint":
            left, right = row.left_expr, row.right_expr
            bound = right.get_constant() - left.get_constant()
            rows.append(_row(name, linear(left) + linear(right, -1.0), row.sense.name, bound))
        else:
            raise _unsupported(f"the {kind} {name!r}, which is not linear")
    objective = model.objective_expr
    terms: Monomials = [((), objective.get_constant()), *_linear(linear(objective))]
    if objective.is_quad_expr():
        terms += [((label(a), label(b)), c) for a, b, c in objective.iter_quad_triplets()]
    kinds = {"B": "BINARY", "I": "INTEGER", "C": "CONTINUOUS"}
    variables = [
        (label(v), kinds.get(v.vartype.cplex_typecode, v.vartype.short_name), v.lb, v.ub)
        for v in model.iter_variables()
    ]
    return _program(variables, terms, rows, "max" if model.is_maximized() else "min")


def _from_dimod(model: Any) -> Program:
    if not callable(model.vartype) or not hasattr(model, "lower_bound"):
        kind = model.vartype.name
        if hasattr(model, "linear"):
            labels, terms = list(model.variables), _dimod_terms(model)
        else:
            # A polynomial holds its variables in sets, whose order changes between processes.
            labels = sorted(model.variables, key=lambda v: (len(repr(v)), repr(v)))
            terms = [(tuple(sorted(key, key=labels.index)), c) for key, c in model.items()]
        return _program([(label, kind, 0, 1) for label in labels], terms, [], "min")
    rows = []
    for name, row in getattr(model, "constraints", {}).items():
        if row.lhs.is_soft():
            raise _unsupported(f"the soft constraint {name!r}")
        if any(row.lhs.quadratic.values()):
            raise _unsupported(f"the constraint {name!r}, which is not linear")
        bound = row.rhs - row.lhs.offset
        rows.append(_row(str(name), row.lhs.linear.items(), row.sense.name.upper(), bound))
    variables = [
        (v, model.vartype(v).name, model.lower_bound(v), model.upper_bound(v))
        for v in model.variables
    ]
    return _program(variables, _dimod_terms(getattr(model, "objective", model)), rows, "min")


def _dimod_terms(model: Any) -> Monomials:
    return [((), model.offset), *_linear(model.linear.items()), *model.quadratic.items()]


def _linear(pairs: Iterable[tuple[Hashable, float]]) -> Monomials:
    return [((label,), coefficient) for label, coefficient in pairs]


def _added(pairs: Iterable[tuple[Any, float]]) -> dict[Any, float]:
    sums: dict[Any, float] = defaultdict(float)
    for key, coefficient in pairs:
        sums[key] += float(coefficient)
    return dict(sums)


def _row(
    name: str, pairs: Iterable[tuple[Hashable, float]], sense: str, bound: float
) -> ProgramRow:
    low = -math.inf if sense == "LE" else bound
    high = math.inf if sense == "GE" else bound
    return ProgramRow(name, _added(pairs), float(low), float(high))


def _unsupported(what: str) -> ValueError:
    return ValueError(
        f"only one objective and linear constraints can be converted, and the model has {what}"
    )


def _program(
    declared: list[tuple[Hashable, str, float, float]],
    terms: Monomials,
    rows: list[ProgramRow],
    sense: Sense,
) -> Program:
    """From variables as (label, kind, low, high). A spin s becomes the bit x with s = 2x − 1."""
    distinct("the model's variables", (label for label, *_ in declared))
    spins = dict.fromkeys(label for label, kind, *_ in declared if kind == "SPIN")
    variables = [_variable(*one) for one in declared]
    if spins:
        warn(f"the spins {listed(spins)} became bits: in a solution 1 stands for +1, and 0 for −1")
        terms = [part for term in terms for part in _over_bits(*term, spins)]
        rows = [_row_over_bits(row, spins) for row in rows]
    return Program(variables, _added(terms), rows, sense)


def _variable(label: Hashable, kind: str, low: float, high: float) -> Variable:
    if kind == "SPIN":
        return Variable(label)
    if kind not in ("BINARY", "INTEGER", "CONTINUOUS", "REAL"):
        raise ValueError(f"variable {label!r} is {kind}; declare it binary or integer")
    low, high = (end * math.inf if abs(end) >= _INFINITE else float(end) for end in (low, high))
    return Variable(label, low, high, integer=kind in ("BINARY", "INTEGER"))


def _over_bits(
    key: tuple[Hashable, ...], coefficient: float, spins: Collection[Hashable]
) -> Monomials:
    others = tuple(label for label in key if label not in spins)
    # A spin's square is 1.
    odd = [label for label in dict.fromkeys(key) if label in spins and key.count(label) % 2]
    if len(odd) > _MOST_SPINS:
        raise ValueError(f"a term must have at most {_MOST_SPINS} spins, got {len(odd)}")
    return [
        ((*others, *subset), coefficient * 2**size * (-1) ** (len(odd) - size))
        for size in range(len(odd) + 1)
        for subset in combinations(odd, size)
    ]


def _row_over_bits(row: ProgramRow, spins: Collection[Hashable]) -> ProgramRow:
    shift = sum(c for label, c in row.coefficients.items() if label in spins)
    doubled = {label: c * (2 if label in spins else 1) for label, c in row.coefficients.items()}
    return ProgramRow(row.name, doubled, row.low + shift, row.high + shift)
