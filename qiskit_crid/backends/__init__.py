"""Profiles, and an adapter for each kind of sampler.

May import: transpile, simulator, util.
"""
