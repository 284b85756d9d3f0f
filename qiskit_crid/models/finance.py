"""Mean-variance portfolios."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Parameter

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.models.constraints import Constraint, constrain
from qiskit_crid.models.operators import Term, as_family, product_of_bits
from qiskit_crid.models.readers import Returns
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.checks import check_count


def portfolio(
    returns: Returns | ArrayLike,
    covariance: ArrayLike | None = None,
    *,
    num_assets: int,
    bounds: Bounds | tuple[float, float] = (0.0, 10.0),
    assets: Iterable[Hashable] | None = None,
) -> BilevelProblem:
    """Hold `num_assets` in equal parts, to minimize risk_aversion·variance − mean return.

    `sweep` over the control `risk_aversion` gives the efficient frontier.

    Args:
        returns: What `read_returns` gives, or each asset's mean return.
        covariance: The covariance of the returns, if only their means were given.
        num_assets: How many assets to hold.
        bounds: The range of `risk_aversion`.
        assets: Their labels; by default those of `returns`, or 0, 1, 2, ...
    """
    if isinstance(returns, Returns):
        if covariance is not None:
            raise ValueError("covariance must be left out when returns already holds one")
        assets = returns.assets if assets is None else assets
        covariance = returns.covariance
        returns = returns.means
    if covariance is None:
        raise ValueError("covariance must be given beside the mean returns")
    means, risks = np.asarray(returns, dtype=float), np.asarray(covariance, dtype=float)
    size = means.size
    if means.ndim != 1 or risks.shape != (size, size):
        raise ValueError(
            f"returns must be n means and covariance n × n, got {means.shape} and {risks.shape}"
        )
    if not (np.isfinite(means).all() and np.isfinite(risks).all()):
        raise ValueError("returns and covariance must be finite, got NaN or infinity")
    if np.abs(risks - risks.T).max(initial=0) > 1e-6 * np.abs(risks).max(initial=0):
        raise ValueError("covariance must be symmetric")
    if check_count("num_assets", num_assets) > size:
        raise ValueError(f"num_assets must be at most the {size} assets, got {num_assets}")

    aversion = Parameter("risk_aversion")
    variance: dict[tuple[int, ...], float] = {}
    for i, j in zip(*np.triu_indices(size), strict=True):
        pair = (risks[i, j] + risks[j, i] * (i != j)) / num_assets**2
        for qubits, value in product_of_bits(sorted({int(i), int(j)}), float(pair)):
            variance[tuple(qubits)] = variance.get(tuple(qubits), 0.0) + value
    terms: list[Term] = [(qubits, aversion * value) for qubits, value in variance.items()]
    for index, mean in enumerate(means.tolist()):
        terms += product_of_bits([index], -mean / num_assets)
    family = as_family(terms, size, bounds if isinstance(bounds, Mapping) else {aversion: bounds})
    problem = BilevelProblem(family, variables=assets)
    return constrain(problem, Constraint(dict.fromkeys(problem.variables, 1), "==", num_assets))
