"""Mean-variance portfolios."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Parameter

from qiskit_crid.hamiltonian.box import Bounds
from qiskit_crid.models.aversions import risk_aversions
from qiskit_crid.models.constraints import constrain
from qiskit_crid.models.labelled import is_frame, is_series, positions, relabelled, square, vector
from qiskit_crid.models.operators import Term, as_family, product_of_bits
from qiskit_crid.models.readers.returns import Returns
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.constraint import Constraint
from qiskit_crid.problem.description import Description, Part, Total
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_count, counted, listed
from qiskit_crid.util.size import check_table_size
from qiskit_crid.util.warning import warn

# A covariance printed to three digits has eigenvalues down to about this, against the largest.
_ROUNDED = 1e-3


def portfolio(
    returns: Returns | ArrayLike,
    covariance: ArrayLike | None = None,
    *,
    num_assets: int,
    bounds: Bounds | tuple[float, float] | None = (0.0, 10.0),
    assets: Iterable[Hashable] | None = None,
) -> BilevelProblem:
    """Hold `num_assets` in equal parts, to minimize risk_aversion·variance − mean return.

    `front` gives the efficient frontier, and `sweep` the best at each `risk_aversion`. It takes one
    qubit an asset. `result.answer` has the `"assets"`, their mean `"return"`, and the `"risk"`,
    which is the standard deviation of that return.

    Args:
        returns: What `read_returns` gives, or each asset's mean return.
        covariance: The covariance of the returns, if only their means were given. A Series and a
            DataFrame are matched by label.
        num_assets: How many assets to hold.
        bounds: The range of `risk_aversion`. None takes from the data one that covers the frontier.
        assets: Their labels; by default the data's own, or 0, 1, 2, ...

    Example:
        >>> import numpy as np
        >>> from qiskit_crid import BilevelOptimizer, models
        >>> means = {"gold": 0.02, "oil": 0.08, "rye": 0.05}
        >>> problem = models.portfolio(means, np.diag([0.001, 0.04, 0.01]), num_assets=2)
        >>> for result in BilevelOptimizer(seed=7).sweep(problem, [0, 10]):
        ...     print(result.controls, result.answer["assets"])
        {'risk_aversion': 0.0} ['oil', 'rye']
        {'risk_aversion': 10.0} ['gold', 'rye']
    """
    labels, means, risks = _moments(returns, covariance, assets)
    size = len(labels)
    if check_count("num_assets", num_assets) > size:
        raise ValueError(f"num_assets must be at most the {size} assets, got {num_assets}")
    check_table_size(size**2 // 2, size)

    if bounds is None:
        bounds = 0.0, risk_aversions(means, risks, num_assets, 3)[-1]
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
    problem = BilevelProblem(family, variables=labels)
    problem.description = Description(
        "Portfolio",
        f"{num_assets} of {counted(size, 'asset')}",
        "portfolio",
        "objective",
        parts=(Part("assets"),),
        totals=(
            Total("return", tuple((means / num_assets).tolist()), percent=True),
            Total("risk", tuple(map(tuple, (risks / num_assets**2).tolist())), percent=True),
        ),
    )
    return constrain(problem, Constraint(dict.fromkeys(labels, 1), "==", num_assets))


def _moments(
    returns: Any, covariance: Any, assets: Iterable[Hashable] | None
) -> tuple[list[Hashable], Floats, Floats]:
    """The assets, their means and their covariance, checked and in one order."""
    own: list[Hashable] | None = None
    if isinstance(returns, Returns):
        if covariance is not None:
            raise ValueError("covariance must be left out when returns already holds one")
        own, returns, covariance = list(returns.assets), returns.means, returns.covariance
    elif covariance is None:
        raise ValueError(
            "covariance must be given beside the mean returns; for a DataFrame of returns, pass "
            "frame.mean() and frame.cov()"
        )
    elif isinstance(returns, Mapping) or is_series(returns):
        own, returns = vector("returns", returns)
    if is_frame(covariance):
        rows, covariance = square("covariance", covariance)
        numbered = list(range(len(covariance)))
        if (
            own is not None
            and rows is not None
            and set(own) != set(rows)
            and numbered in (own, rows)
        ):
            warn("only one of returns and covariance has labels, so both were taken in one order")
            own = rows if own == numbered else own
        elif own is not None and rows is not None:
            order = positions("covariance", rows, own)
            covariance = covariance[np.ix_(order, order)]
        own = own or rows
    means, risks = np.asarray(returns, dtype=float), np.asarray(covariance, dtype=float)
    if means.ndim != 1 or risks.shape != (means.size, means.size):
        raise ValueError(
            f"returns must be n means and covariance n × n, got {means.shape} and {risks.shape}"
        )
    labels, order = relabelled("assets", assets, own, means.size)
    means, risks = means[order], risks[np.ix_(order, order)]
    if not (np.isfinite(means).all() and np.isfinite(risks).all()):
        raise ValueError("returns and covariance must be finite, got NaN or infinity")
    _check_covariance(risks, labels)
    return labels, means, risks


def _check_covariance(risks: Floats, labels: list[Hashable]) -> None:
    if np.abs(risks - risks.T).max(initial=0) > 1e-6 * np.abs(risks).max(initial=0):
        raise ValueError("covariance must be symmetric")
    if negative := [labels[index] for index in np.flatnonzero(risks.diagonal() < 0)]:
        raise ValueError(f"a variance cannot be negative, but is for {listed(negative)}")
    spectrum = np.linalg.eigvalsh(risks)
    if spectrum.min(initial=0) < -_ROUNDED * spectrum.max(initial=0):
        warn(
            "covariance is not positive semidefinite, so some mix of the assets has a negative "
            "variance; that happens when its entries come from different periods"
        )
