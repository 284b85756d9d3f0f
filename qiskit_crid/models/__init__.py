"""Ready-made problems, and readers for the files they come in."""

from .binary import qubo
from .constraints import Constraint, constrain
from .finance import portfolio
from .graphs import independent_set, maxcut
from .objectives import weighted_sum
from .readers import Returns, read_graph, read_returns
from .responses import response_maxcut

__all__ = [
    "Constraint",
    "Returns",
    "constrain",
    "independent_set",
    "maxcut",
    "portfolio",
    "qubo",
    "read_graph",
    "read_returns",
    "response_maxcut",
    "weighted_sum",
]
