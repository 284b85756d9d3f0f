"""The former place of `line_order`."""

from qiskit_crid.util.line_order import line_order

__all__ = ["line_order"]
