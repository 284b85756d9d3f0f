"""Outer strategies: they move the controls, and decide which solves run."""

from .base import OuterStrategy
from .crid import CRID
from .envelope import Envelope
from .finite_difference import FiniteDifference

__all__ = ["CRID", "Envelope", "FiniteDifference", "OuterStrategy"]
