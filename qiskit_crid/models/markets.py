"""A follower who picks items, and a leader who prices some of them or takes some away."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from qiskit.circuit import Parameter

from qiskit_crid.models.binary import qubo
from qiskit_crid.models.constraints import constrain
from qiskit_crid.models.leader import LeaderFollowerProblem
from qiskit_crid.problem.constraint import Constraint, as_constraints
from qiskit_crid.problem.description import Description, Part, names_of
from qiskit_crid.util.checks import check_real, listed


def pricing(
    values: Mapping[Any, float] | Sequence[Mapping[Any, float]],
    priced: Iterable[Hashable] | Mapping[Any, tuple[float, float]] | None = None,
    constraints: Constraint | Iterable[Constraint] = (),
    *,
    costs: Mapping[Any, float] | None = None,
) -> LeaderFollowerProblem:
    """Set the prices that earn the most from a customer who buys what leaves it best off.

    The customer maximizes Σ (value − price)·x, and the seller Σ (price − cost)·x. The price of
    item `a` is the control `price_a`.

    Args:
        values: What each item is worth to the customer. For an item that others sell, give its
            worth less their price. A list is several customers, with labels `(position, item)`.
        priced: The seller's items; by default all. A price runs from 0 to the item's highest value,
            or to its cost if that is more, unless this maps the item to `(low, high)`.
        constraints: What a customer can buy together, keyed by item. They add no slack qubits.
        costs: What each sale of an item costs the seller; by default nothing.

    Example:
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> one_thing = models.Constraint({"ours": 1, "rival": 1}, "<=", 1)
        >>> problem = models.pricing({"ours": 8, "rival": 2}, ["ours"], one_thing)
        >>> round(BilevelOptimizer(seed=1).run(problem).value, 2)
        6.0
    """
    several = isinstance(values, Sequence)
    customers = [
        _by_item("values", one) for one in (values if isinstance(values, Sequence) else [values])
    ]
    items = list(dict.fromkeys(item for customer in customers for item in customer))
    own = _among("priced", items if priced is None else priced, items)
    spent = _by_item("costs", costs) if costs else {}
    rules = _without_slack(constraints, items)
    _among("costs", spent or own, own)
    prices = {
        item: Parameter(f"price_{name}") for item, name in zip(own, names_of(own), strict=True)
    }
    # An item that costs more than it is worth must be able to go unsold.
    highest = {k: max(0.0, *(one.get(k, 0.0) for one in (spent, *customers))) for k in own}
    ranges = priced if isinstance(priced, Mapping) else {item: (0.0, highest[item]) for item in own}
    followers = []
    revenue: dict[tuple[Hashable], Any] = {}
    for position, worth in enumerate(customers):
        label = {item: (position, item) if several else item for item in worth}
        surplus = {(label[item],): value - prices.get(item, 0.0) for item, value in worth.items()}
        bounds = {prices[item]: ranges[item] for item in own if item in worth}
        mine = [
            replace(
                rule, coefficients={label[k]: c for k, c in rule.coefficients.items() if k in label}
            )
            for rule in rules
        ]
        followers.append(
            constrain(qubo(surplus, bounds, sense="max", variables=label.values()), mine)
        )
        revenue |= {(label[k],): prices[k] - spent.get(k, 0.0) for k in own if k in worth}
    problem = LeaderFollowerProblem(followers, revenue)
    size = f"{len(own)} of {len(items)} items priced"
    if several:
        size += f", {len(customers)} customers"
    problem.follower.description = Description(
        "Pricing", size, "purchase", "profit" if spent else "revenue", parts=(Part("items"),)
    )
    return problem


def interdiction(
    values: Mapping[Any, float],
    constraints: Constraint | Iterable[Constraint],
    budget: float,
    *,
    costs: Mapping[Any, float] | None = None,
) -> LeaderFollowerProblem:
    """Take items away, within a budget, so that the best choice among the rest is worth least.

    The follower maximizes Σ value·x, and the leader minimizes the same. The binary control
    `remove_a` takes item `a` away.

    Args:
        values: What each item is worth to the follower.
        constraints: What the follower can take together, keyed by item. They add no slack qubits.
        budget: The most that the leader's removals may cost.
        costs: What removing each item costs. An item that is left out cannot be removed. By
            default each costs 1.

    Example:
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> fits = models.Constraint({"tent": 5, "stove": 3, "rope": 2}, "<=", 7)
        >>> problem = models.interdiction({"tent": 9, "stove": 6, "rope": 1}, fits, budget=1)
        >>> BilevelOptimizer(seed=1).run(problem).controls["remove_tent"]
        1.0
    """
    worth = _by_item("values", values)
    prices = dict.fromkeys(worth, 1.0) if costs is None else _by_item("costs", costs)
    own = _among("costs", prices, list(worth))
    rules = _without_slack(constraints, list(worth))
    if check_real("budget", budget) < 0:
        raise ValueError(f"budget must be at least 0, got {budget}")
    removed = {
        item: Parameter(f"remove_{name}") for item, name in zip(own, names_of(own), strict=True)
    }
    bounds = dict.fromkeys(removed.values(), (0, 1))
    terms: dict[tuple[Hashable], Any] = {(item,): value for item, value in worth.items()}
    if min(worth.values()) >= 0 and all(map(_is_packing, rules)):
        # Dropping an item never breaks such rules, so a worthless item is as good as a removed
        # one. Stated so, every response tells something at every choice of the leader.
        terms |= {(item,): worth[item] * (1 - removed[item]) for item in own}
        follower = constrain(qubo(terms, bounds, sense="max", variables=worth), rules)
    else:
        rules += [Constraint({item: 1}, "<=", 1 - removed[item]) for item in own]
        follower = constrain(qubo(terms, sense="max", variables=worth), rules, bounds)
    spending = Constraint({removed[item]: prices[item] for item in own}, "<=", budget)
    problem = LeaderFollowerProblem(follower, terms, "min", integers=bounds, constraints=spending)
    problem.follower.description = Description(
        "Interdiction", f"{len(worth)} items", "choice", "value left", parts=(Part("items"),)
    )
    return problem


def _by_item(name: str, numbers: Any) -> dict[Hashable, float]:
    if not isinstance(numbers, Mapping):
        raise TypeError(f"{name} must map each item to a number, got {numbers!r}")
    return {item: check_real(f"{name}[{item!r}]", value) for item, value in numbers.items()}


def _among(name: str, given: Iterable[Hashable], items: list[Hashable]) -> list[Hashable]:
    chosen = list(dict.fromkeys(given))
    unknown = [item for item in chosen if item not in items]
    if unknown or not chosen:
        raise ValueError(
            f"{name} must hold some of the items {listed(items)}, got {listed(unknown)}"
        )
    return chosen


def _without_slack(
    given: Constraint | Iterable[Constraint], items: list[Hashable]
) -> list[Constraint]:
    rules = as_constraints(given)
    for rule in rules:
        _among("a constraint", rule.coefficients, items)
    return [rule if rule.penalty is not None else replace(rule, slack=False) for rule in rules]


def _is_packing(rule: Constraint) -> bool:
    numbers = rule.coefficients.values()
    return rule.relation == "<=" and all(isinstance(c, float) and c >= 0 for c in numbers)
