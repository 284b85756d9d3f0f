"""Groups gates into sweeps, each a matrix product operator with a small bond.

A ZZ rotation or a CZ is a phase on one qubit, chosen by the bit of another. A channel carries that
bit along the line and doubles the operator's bond where it runs, so distant qubits need no swaps.
Gates that read the same bit share a channel.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_crid.simulator.angles import Form
from qiskit_crid.simulator.stages import rotation_steps
from qiskit_crid.util.arrays import Ints

# What a step does at its site: rotate; rotate about Z, backwards if a channel holds 1; apply Z if
# it holds 1; put the qubit's bit on a channel; or pass a channel on from left to right.
RY, RZ, ZZ, CZ, SEND, PASS = range(6)
# The most channels across one cut in a sweep that is followed by a truncation. More mean fewer
# truncations, but each costs four times as much.
_CHANNELS = 2


class Gate(NamedTuple):
    """An RY, RZ, ZZ or CZ on places of the line. `angle` counts in a list of forms."""

    kind: int
    sites: tuple[int, ...]
    angle: int


class Sweep(NamedTuple):
    """An operator on the sites from `first` on.

    Attributes:
        first: Its leftmost site.
        bonds: Its bond to the left of each site, and a last 1.
        steps: Rows of (kind, angle, bit), by site and then in order of time. A bit counts through
            the channels on the site's left, then those on its right. PASS has two bits.
        starts: Where each site's steps start, and where the last ones end.
    """

    first: int
    bonds: Ints
    steps: Ints
    starts: Ints


def elementary(
    name: str, qubits: tuple[int, ...], angles: Sequence[Form]
) -> list[tuple[int, tuple[int, ...], Form]]:
    """A basic gate other than a swap as (kind, qubits, angle) steps."""
    if len(qubits) == 1:
        return [(RY if y else RZ, qubits, angle) for y, angle in rotation_steps(name, angles)]
    if name == "cx":
        target = qubits[1:]
        quarter = math.pi / 2
        return [(RY, target, {0: -quarter}), (CZ, qubits, {}), (RY, target, {0: quarter})]
    return [(ZZ, qubits, angles[0]) if name == "rzz" else (CZ, qubits, {})]


@dataclass(eq=False)
class _Channel:
    """`cuts` has bit i set if the channel crosses the cut between sites i and i + 1."""

    cuts: int = 0


class _Draft:
    """A sweep that still takes gates."""

    def __init__(self, channels: int) -> None:
        self.steps: dict[int, list[tuple[int, int, _Channel | None]]] = defaultdict(list)
        self._channels: list[_Channel] = []
        # The channel that holds a site's bit, until an RY changes that bit.
        self._sent: dict[int, _Channel] = {}
        # Entry k marks the cuts that more than k channels cross.
        self._crossed = [0] * channels

    def rotate(self, gate: Gate) -> None:
        self.steps[gate.sites[0]].append((gate.kind, gate.angle, None))
        if gate.kind == RY:
            self._sent.pop(gate.sites[0], None)

    def couple(self, gate: Gate) -> bool:
        """Add a two-qubit gate, if there is room."""
        left, right = sorted(gate.sites)
        span = (1 << right) - (1 << left)
        options = [
            (span & ~self._sent.get(source, _Channel()).cuts, source, target)
            for source, target in ((left, right), (right, left))
        ]
        cuts, source, target = min(options, key=lambda option: option[0].bit_count())
        if cuts & (self._crossed[-1] if self._crossed else span):
            return False
        if source not in self._sent:
            self._sent[source] = _Channel()
            self._channels.append(self._sent[source])
            self.steps[source].append((SEND, 0, self._sent[source]))
        self._sent[source].cuts |= cuts
        for level, crossed in enumerate(self._crossed):
            self._crossed[level] = crossed | cuts
            cuts &= crossed
        self.steps[target].append((gate.kind, gate.angle, self._sent[source]))
        return True

    def finish(self, first: int, last: int) -> Sweep:
        crossing: list[list[_Channel]] = [[] for _ in range(first, last + 2)]
        for channel in self._channels:
            end = channel.cuts.bit_length()
            for cut in range(end - channel.cuts.bit_count(), end):
                crossing[cut + 1 - first].append(channel)
        rows: list[tuple[int, int, int]] = []
        starts = [0]
        for site in range(first, last + 1):
            left, right = crossing[site - first : site - first + 2]
            both = left + right
            rows += [(PASS, left.index(c), len(left) + right.index(c)) for c in left if c in right]
            rows += [
                (kind, angle, both.index(c) if c else 0) for kind, angle, c in self.steps[site]
            ]
            starts.append(len(rows))
        bonds = np.array([1 << len(channels) for channels in crossing], dtype=np.int64)
        steps = np.array(rows, dtype=np.int64).reshape(-1, 3)
        return Sweep(first, bonds, steps, np.array(starts, dtype=np.int64))


def single_sweep(width: int, gates: Sequence[Gate], channels: int) -> Sweep | None:
    """All the gates as one operator, or None if some cut would need more channels."""
    draft = _Draft(channels)
    for gate in _by_layer(width, gates):
        if len(gate.sites) == 1:
            draft.rotate(gate)
        elif not draft.couple(gate):
            return None
    return draft.finish(0, width - 1)


def plan_sweeps(width: int, gates: Sequence[Gate]) -> list[Sweep]:
    """Put each gate in the earliest sweep with room for it. The first covers every site."""
    drafts = [_Draft(_CHANNELS)]
    # By site: the sweep of its last RY, which no later gate may precede, and of its latest gate.
    earliest = [0] * width
    latest = [0] * width
    for gate in _by_layer(width, gates):
        if len(gate.sites) == 1:
            (site,) = gate.sites
            if gate.kind == RY:
                earliest[site] = latest[site]
            drafts[earliest[site]].rotate(gate)
            continue
        index = max(earliest[site] for site in gate.sites)
        while not drafts[index].couple(gate):
            index += 1
            if index == len(drafts):
                drafts.append(_Draft(_CHANNELS))
        for site in gate.sites:
            latest[site] = max(latest[site], index)
    later = [draft.finish(min(draft.steps), max(draft.steps)) for draft in drafts[1:]]
    return [drafts[0].finish(0, width - 1), *later]


def _by_layer(width: int, gates: Sequence[Gate]) -> Iterable[Gate]:
    """Each layer of commuting gates from left to right, which packs the channels tightly."""
    earliest = [0] * width
    latest = [0] * width
    keys = []
    for gate in gates:
        if gate.kind == RY:
            earliest[gate.sites[0]] = latest[gate.sites[0]]
        layer = max(earliest[site] for site in gate.sites)
        keys.append((layer, min(gate.sites) if len(gate.sites) == 2 else -1))
        if len(gate.sites) == 2:
            for site in gate.sites:
                latest[site] = max(latest[site], layer + 1)
    return (gates[index] for index in sorted(range(len(gates)), key=keys.__getitem__))
