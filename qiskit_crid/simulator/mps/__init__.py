"""Matrix product states, for circuits that are shallow or too wide for a state vector.

`chain` puts the qubits on a line, `sweeps` groups the gates into matrix product operators,
`state` applies those and truncates, and `kernels` draws the shots. `program` runs the rows.

May import: simulator, util.
"""
