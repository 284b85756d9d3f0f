"""A bound on the leader that holds against the true follower.

Whatever the follower answers is feasible, and no dearer than any response seen. So let the leader
choose the answer as well, under those two conditions: it cannot do better in truth.
"""

from __future__ import annotations

import numpy as np

from qiskit_crid.measurement.bits import pack
from qiskit_crid.problem.leader import COST, GAIN
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.programs import ControlProgram, always_feasible
from qiskit_crid.questions.leader.verify import dense_rows, widened
from qiskit_crid.util.arrays import Bits, Floats
from qiskit_crid.util.ties import lowest_few

# These keep the bound cheap: cuts, products of a bit and a control, and nodes of the search tree.
_CUTS = 24
_MOST_PRODUCTS = 200
_NODES = 50


def gain_bound(master: Master) -> tuple[float | None, Bits | None]:
    """The most that the leader can gain, if that is cheap to find; and a response that might."""
    core, responses = master.core, master.responses
    if np.isfinite(master.ceiling):
        return master.ceiling, None
    if not (core.affine and core.linear and len(responses)):
        return None, None
    box, width = core.box, core.decoder.encoding.num_qubits
    # A linear table is that of no bits, plus the change that each bit makes.
    tables = core.tables(pack(np.eye(width + 1, core.leader.terms.num_qubits, -1, dtype=bool)))
    base, changes = tables[0], tables[1:] - tables[0]
    qubits, controls = np.nonzero(np.abs(changes[:, :, 1:] * box.width).max(axis=1) > 1e-12)
    if len(qubits) > _MOST_PRODUCTS:
        return None, None
    program = ControlProgram(core)
    bits = program.add_columns(np.zeros(width), 1, True)
    # Each is bit × (control − low)/width, which three rows pin down exactly.
    products = program.add_columns(np.zeros(len(qubits)), 1)
    for product, qubit, control in zip(products, qubits, controls, strict=True):
        share = np.zeros(1 + len(box))
        share[0], share[1 + control] = -box.low[control], 1.0
        share /= box.width[control]
        lines = np.array([0 * share, -share, share - np.eye(len(share))[0]])
        program.at_most_zero(
            lines, np.array([bits[qubit], product]), np.array([[-1, 1], [0, 1], [1, -1.0]])
        )
    columns = np.concatenate([bits, products])
    at_low = changes[:, :, 0] + changes[:, :, 1:] @ box.low
    slopes: Floats = np.vstack(
        [at_low, changes[qubits, :, 1 + controls] * box.width[controls, None]]
    ).T
    program.at_most_zero(base[2:], columns, slopes[2:])
    if (conditions := core.decoder.conditions) is not None:
        fixed = dense_rows(conditions, box.middle)[~conditions.varies]
        program.add_rows(bits, fixed[:, :-1], fixed[:, -1])
    rows = np.union1d(master.rivals, lowest_few(responses.costs(master.controls), _CUTS))
    rivals = always_feasible(core, responses.tables[rows])
    program.at_most_zero(
        base[COST] - rivals[:, COST], columns, np.tile(slopes[COST], (len(rivals), 1))
    )
    solved = program.best(base[GAIN], columns, slopes[GAIN], _NODES)
    bound = solved.bound if np.isfinite(solved.bound) else None
    if solved.values is None:
        return bound, None
    return bound, widened(solved.values[None, bits].astype(np.uint8), core.leader.terms.num_qubits)
