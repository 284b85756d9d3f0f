"""Matrix product states, for circuits too wide for a state vector.

`order` puts the qubits on a line, `sweeps` groups the gates into matrix product operators,
`state` applies those and truncates, and `kernels` draws the shots.

May import: simulator, util.
"""
