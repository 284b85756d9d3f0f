"""Matrix product states, for circuits that are shallow or too wide for a state vector.

`program` puts the qubits on a line, `sweeps` groups the gates into matrix product operators,
`state` applies those and truncates, and `kernels` draws the shots.

May import: simulator, util.
"""
