"""Figures of runs and studies (extra `plot`).

Each function draws on `ax`, or on a new pyplot figure if there is none, and returns the axes.
"""

from .runs import branches, convergence, envelope, tradeoff
from .studies import budget_curves, paired, readout

__all__ = ["branches", "budget_curves", "convergence", "envelope", "paired", "readout", "tradeoff"]
