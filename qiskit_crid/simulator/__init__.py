"""Local simulation: the compiled sampler and exact probabilities."""

from .sampler import FastSampler

__all__ = ["FastSampler"]
