"""Bilevel quantum optimization: choose the controls and the bitstring from the same shots."""
