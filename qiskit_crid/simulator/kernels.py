"""Runs a `Program`, row by row. Importing this module imports Numba."""

from __future__ import annotations

import math

import numpy as np

from qiskit_crid.simulator import lanes, passes, sampling, sharing
from qiskit_crid.simulator.jit import Table, entry, inner, plain_int
from qiskit_crid.simulator.lanes import load, plus, repeat, store
from qiskit_crid.simulator.passes import (
    apply_phases,
    factor,
    permute,
    permuted_product,
    prepare,
    rotate_block,
    rotate_span,
    span,
)
from qiskit_crid.simulator.sampling import sample
from qiskit_crid.simulator.sharing import EVERYTHING, NOTHING
from qiskit_crid.util.arrays import Bits, Floats

# Rotations on the qubits below this one are applied block by block, inside the L1 cache.
_BLOCK_QUBITS = 11


@inner
def _angle(form: int, forms: Table, weights: Floats, slots: Floats) -> float:
    total = 0.0
    while forms[form] >= 0:
        total += weights[form] * slots[forms[form]]
        form += 1
    return total


@inner
def _fuse_runs(runs: Table, forms: Table, weights: Floats, slots: Floats) -> None:
    """Multiply out each run of one-qubit gates, and put its Z, Y, Z angles in their slots."""
    a, b = 1.0 + 0j, 0j  # The first column of a matrix in SU(2).
    for step in range(len(runs)):
        half = _angle(runs[step, 1], forms, weights, slots) / 2
        cos, sin = math.cos(half), math.sin(half)
        if runs[step, 0]:
            a, b = cos * a - sin * b, sin * a + cos * b
        else:
            a, b = a * complex(cos, -sin), b * complex(cos, sin)
        slot = runs[step, 2]
        if slot:
            phase_a = math.atan2(a.imag, a.real)
            phase_b = math.atan2(b.imag, b.real)
            slots[slot] = -phase_a - phase_b
            slots[slot + 1] = 2 * math.atan2(abs(b), abs(a))
            slots[slot + 2] = phase_b - phase_a
            a, b = 1.0 + 0j, 0j


@inner
def _copy(work: Floats, source: int, target: int, size: int) -> None:
    for i in range(0, size, 4):
        store(work, target + i, load(work, source + i))


@entry(lanes, passes, sampling, sharing)
def simulate(
    stages: Table,
    rotations: Table,
    sources: Table,
    tables: Table,
    terms: Table,
    runs: Table,
    forms: Table,
    weights: Floats,
    readout: Bits,
    body_steps: int,
    stride: int,
    saved: int,
    work: Floats,
    slots: Floats,
    values: Floats,
    shared: Table,
    uniforms: Floats,
    bits: Bits,
    probabilities: Floats,
) -> None:
    """For each row of `values`, fill that row of `probabilities` if it has one, else of `bits`.

    The arguments up to `stride` are `Program.arguments`. Planes of `work` start `stride` apart, and
    room for the tables of phases follows them. `uniforms` and `bits` list the shots of all rows.

    `shared` says what each row has in common with the one before it. Unless `saved` is 0, two more
    planes start there, which keep the state from before the circuit's ending. They and `slots`
    carry over from one call to the next.
    """
    width = rotations.shape[1]
    last = len(stages) - 1
    exact = len(probabilities) > 0
    size = 1 << width
    low = (width + 1) >> 1
    scratch = 3 * stride
    near = width if width <= _BLOCK_QUBITS + 1 else _BLOCK_QUBITS - 1 + width % 2
    shots = len(uniforms) // len(values)
    phases = np.empty(len(terms))
    cos = np.empty(width)
    sin = np.empty(width)
    by_column = np.empty(1 << low, np.int64)
    by_row = np.empty(size >> low, np.int64)
    # The usual opening, one-qubit gates and then a CX network, is written in a single pass.
    opens_as_product = last > 1 and stages[1, 2] != 0 and stages[1, 1] - stages[1, 0] == 2
    slots[0] = 1.0
    end = 0
    while end < len(values):
        row = end
        end += 1
        while end < len(values) and shared[end] == EVERYTHING:
            end += 1
        resumes = saved != 0 and shared[row] != NOTHING
        for column in range(values.shape[1]):
            slots[column + 1] = values[row, column]
        _fuse_runs(runs[body_steps if resumes else 0 :], forms, weights, slots)
        real = plain_int(0)
        imag = stride
        spare = 2 * stride
        if resumes:
            _copy(work, saved, real, size)
            _copy(work, saved + stride, imag, size)
        for stage in range(last - 1 if resumes else 0, last):
            if saved and stage == last - 1 and not resumes:
                _copy(work, real, saved, size)
                _copy(work, imag, saved + stride, size)
            # The first stage may already need the phases of the second.
            for table in range(stages[stage, 0], stages[max(stage, 1), 1]):
                for term in range(tables[table, 1], tables[table, 2]):
                    phases[term] = _angle(terms[term, 1], forms, weights, slots)
            for qubit in range(width):
                half = _angle(rotations[stage, qubit], forms, weights, slots) / 2
                cos[qubit], sin[qubit] = math.cos(half), math.sin(half)
            if stage == 0:
                if opens_as_product:
                    factor(work, scratch, tables, terms, phases, cos, sin)
                else:
                    prepare(work, real, width, cos, sin)
                    for i in range(imag, imag + size, 4):
                        store(work, i, repeat(0.0))
                for qubit in range(width):
                    cos[qubit], sin[qubit] = 1.0, 0.0
                continue
            layer = tables[stages[stage, 0] : stages[stage, 1]]
            permutes = stages[stage, 2]
            is_complex = stages[stage, 3]
            if permutes:
                span(sources[stage], plain_int(0), by_column)
                span(sources[stage], low, by_row)
            if stage == 1 and opens_as_product:
                permuted_product(work, real, imag, scratch, low, by_column, by_row)
                permutes = 0
            elif len(layer):
                apply_phases(work, real, imag, scratch, width, layer, terms, phases)
            for _ in range(1 + is_complex):
                if permutes:
                    permute(work, real, work, spare, by_column, by_row)
                    real, spare = spare, real
                if exact or stage < last - 1:
                    for block in range(real, real + size, 1 << near):
                        rotate_block(work, block, near, cos, sin)
                rotate_span(work, real, real + size, near, width, cos, sin)
                if is_complex:
                    real, imag = imag, real
        if not exact:
            numbers = uniforms[row * shots : end * shots]
            out = bits[row * shots : end * shots]
            sample(work, real, imag, stages[last - 1, 3], near, cos, sin, numbers, readout, out)
            continue
        squares, at = (work, spare) if stages[last, 2] else (probabilities[row], 0)
        for i in range(0, size, 4):
            re, im = load(work, real + i), load(work, imag + i)
            store(squares, at + i, plus(re, re, im, im))
        if stages[last, 2]:
            span(sources[last], plain_int(0), by_column)
            span(sources[last], low, by_row)
            permute(work, spare, probabilities[row], plain_int(0), by_column, by_row)
        for copy in range(row + 1, end):
            for i in range(0, size, 4):
                store(probabilities[copy], i, load(probabilities[row], i))
