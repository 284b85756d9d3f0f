"""Local simulation: the compiled sampler and exact probabilities."""
