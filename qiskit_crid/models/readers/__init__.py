"""Readers for the files that graphs and asset returns come in.

Its imports follow the rules of `models`.
"""

from qiskit_crid.models.readers.detect import looks_like_returns
from qiskit_crid.models.readers.graph import read_graph
from qiskit_crid.models.readers.returns import Returns, read_returns

__all__ = ["Returns", "looks_like_returns", "read_graph", "read_returns"]
