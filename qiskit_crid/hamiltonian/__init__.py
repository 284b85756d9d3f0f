"""The family H(λ): its public class, its numerical core, coefficients and bounds.

May import: measurement, util.
"""
