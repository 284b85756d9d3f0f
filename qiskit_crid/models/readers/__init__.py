"""Readers for the files that graphs and asset returns come in."""

from .detect import looks_like_returns
from .graph import read_graph
from .returns import Returns, read_returns

__all__ = ["Returns", "looks_like_returns", "read_graph", "read_returns"]
