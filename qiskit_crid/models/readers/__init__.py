"""Readers for the files that problems, graphs and asset returns come in.

`input_file` turns bytes into text and a table, and `detect` names the format. `graph`, `returns`
and `problem` then call that format's parser.

Its imports follow the rules of `models`.
"""

from qiskit_crid.models.readers.detect import looks_like_returns
from qiskit_crid.models.readers.graph import read_graph
from qiskit_crid.models.readers.returns import Returns, read_returns

__all__ = ["Returns", "looks_like_returns", "read_graph", "read_returns"]
