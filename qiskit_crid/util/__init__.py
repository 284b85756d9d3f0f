"""Checks, array types, ties, files and locks.

May import: nothing else of the package.
"""
