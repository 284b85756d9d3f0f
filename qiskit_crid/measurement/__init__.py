"""From shots to correlators, means and errors.

May import: util.
"""
