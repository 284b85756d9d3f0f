"""What a run can be asked: the best controls, a sweep, a leader's choice or a front.

Its imports follow the rules of `run`.
"""
