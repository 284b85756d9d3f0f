"""The paper's protocol and tables.

Its imports follow the rules of `study`.
"""
