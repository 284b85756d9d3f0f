"""Compare methods on many instances, against exact references."""

from ._protocol import paper_methods
from .instances import Instance, paper_instances, regular_instances
from .methods import Method
from .metrics import Score, score
from .reference import Optimum, optimum
from .results import Difference, Run, Study
from .runner import run_study

__all__ = [
    "Difference",
    "Instance",
    "Method",
    "Optimum",
    "Run",
    "Score",
    "Study",
    "optimum",
    "paper_instances",
    "paper_methods",
    "regular_instances",
    "run_study",
    "score",
]
