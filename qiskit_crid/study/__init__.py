"""Compare methods on many instances, against exact references."""

from .instances import Instance, paper_instances, regular_instances
from .metrics import Score, score
from .reference import Optimum, optimum

__all__ = ["Instance", "Optimum", "Score", "optimum", "paper_instances", "regular_instances", "score"]
