"""The search for a Pareto front.

Its imports follow the rules of `outer`.
"""
