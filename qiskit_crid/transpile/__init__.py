"""Fits a circuit to a device: layouts, swap networks and targets.

May import: util.
"""
