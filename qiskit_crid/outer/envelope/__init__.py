"""`Envelope`: restarts side by side, ranked as states or as bitstrings in one archive.

Its imports follow the rules of `outer`.
"""
