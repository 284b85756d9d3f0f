"""The family H(λ): the user's face, its numerical core, coefficients and bounds.

May import: measurement, util.
"""
