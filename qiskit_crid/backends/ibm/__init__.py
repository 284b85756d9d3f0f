"""IBM Quantum: its client, what it accepts, its faults, and paying only once for a job.

Only `client.py` imports IBM's package. The rest follows the rules of `backends`.
"""
