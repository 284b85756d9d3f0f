"""Molecules: atoms from an xyz file, and integrals from an FCIDUMP file."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, fields
from itertools import combinations

import numpy as np

from qiskit_crid.hamiltonian.box import Bounds, Box, Controls
from qiskit_crid.models.chemistry.molecule import fixed_molecule, molecule
from qiskit_crid.models.readers.cells import NumberStyle, is_count, plain_signs
from qiskit_crid.models.readers.input_file import InputFile
from qiskit_crid.models.readers.shapes import MovedShape, bond_stretches
from qiskit_crid.models.readers.source import ContentError, check_limit, numbered_lines, shown
from qiskit_crid.models.readers.statement import Statement
from qiskit_crid.models.readers.table import TableRow, split_table
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.arrays import Floats, Ints
from qiskit_crid.util.checks import Sense, counted
from qiskit_crid.util.extras import require_extra

MOST_ATOMS = 100
MOST_ORBITALS = 63
# In Å and in radians.
_LENGTHS = {"angstrom": 1.0, "bohr": 0.52917721092}
_ANGLES = {"degrees": math.pi / 180, "radians": 1.0}
# Coordinates in bohr, taken as Å, put even the nearest atoms this many bond lengths apart.
_STRETCH_OF_BOHR = 1.6
_FCIDUMP_HEADER = re.compile(r"(?is)\s*+[&$]FCI\b(.*?)(?:[&$]END|/)")


@dataclass(frozen=True)
class Chemistry:
    """What the user says about a molecule, as `read_problem` takes it. None means not given.

    Attributes:
        own_orbitals: Whether shots were measured in the file's own orbitals, which must then be
            kept: an FCIDUMP's in its order, or the canonical ones at an xyz file's shape.
    """

    basis: str | None = None
    charge: int | None = None
    spin: int | None = None
    active: tuple[int, int] | None = None
    units: str | None = None
    orbitals_at: Controls | None = None
    own_orbitals: bool = False

    def refuse(self, kind: str, *allowed: str) -> None:
        """Refuse every given option but the `allowed`, for a `kind` of file other than xyz."""
        for field in fields(self):
            given = getattr(self, field.name) is not None
            if given and field.name not in (*allowed, "own_orbitals"):
                raise ContentError(None, f"{field.name}= is for an xyz file, and this is {kind}")


def xyz_statement(file: InputFile, given: Chemistry) -> Statement:
    """The molecule in an xyz file. Its controls are the bonds and angles that the bounds name."""
    comment, symbols, places = _atoms(file)
    charge, spin = _charge_and_spin(file, comment, given)
    length, angle = _units(file, comment, given.units)
    nearest = min(bond_stretches(symbols, places).values(), default=1.0)
    if nearest == 0:
        raise ContentError(None, "two atoms have the same coordinates")
    if given.units is None and length == 1 and nearest > _STRETCH_OF_BOHR:
        file.note(
            None,
            "took the coordinates as Å, though no atoms are then near enough to bond; pass "
            "units='bohr', or to confirm, units='angstrom'",
        )

    def build(bounds: Bounds | None, outer_sense: Sense | None) -> BilevelProblem:
        if outer_sense == "max":
            raise ValueError("a molecule has no worst case: its shape minimizes the energy")
        shape = MovedShape(symbols, places * length, Box(bounds), length, angle)
        for name, coordinates in shape.coordinates.items():
            moved = ", ".join(shape.label(one.atoms) for one in coordinates)
            file.details.append(f"{name} moves {moved}")
        return molecule(
            shape,
            bounds,
            basis="sto-3g" if given.basis is None else given.basis,
            charge=charge,
            active=given.active,
            spin=spin,
            orbitals_at=shape.given_controls() if given.own_orbitals else given.orbitals_at,
        )

    return Statement("molecule", counted(len(symbols), "atom"), build, None, "atoms")


def _atoms(file: InputFile) -> tuple[str, list[str], Floats]:
    """The comment, the elements and the coordinates. The count and the comment may be missing."""
    lines = file.text.split("\n")
    top = next(index for index, line in enumerate(lines) if line.strip())
    count = lines[top].strip(' \t,;"')
    comment = ""
    if is_count(count):
        comment = "".join(lines[top + 1 : top + 2])
        lines[top : top + 2] = ["", ""]
    if re.search(r"(?i)\blattice\s*=", comment) and not re.search(r'(?i)pbc="?F F F', comment):
        raise ContentError(top + 2, "this is a periodic crystal, and only molecules are read")
    # Only the first shape of a trajectory is split, and one line more to show that it has others.
    table = split_table("\n".join(lines[: top + 3 * MOST_ATOMS]), file.delimiter)
    rows = table.rows
    if is_count(count):
        size = int(count)
        check_limit(top + 1, size, MOST_ATOMS, "atoms")
        if 0 < size < len(rows) and rows[size].cells == [count]:
            file.note(rows[size].line, "read only the first shape, and nothing from here on")
            rows = rows[:size]
        if len(rows) != size:
            raise ContentError(
                top + 1,
                f"this line announces {counted(size, 'atom')}, but {len(rows)} follow; the line "
                "after it must be a comment, or blank",
            )
    check_limit(None, len(rows), MOST_ATOMS, "atoms")
    # No coordinate has a thousands separator, so any mark is the decimal one.
    style = NumberStyle(comma=".")
    places = [[_number(row.line, row.cell(axis), style) for axis in (1, 2, 3)] for row in rows]
    return comment, [_element(row) for row in rows], np.array(places)


def _element(row: TableRow) -> str:
    """The element of a symbol, a label such as C12, or an atomic number."""
    # PySCF's list starts with a ghost atom, and its radii end at curium.
    elements: list[str] = require_extra("pyscf.data.elements", "chem", "A molecule").ELEMENTS[1:97]
    cell = row.cells[0]
    if is_count(cell) and 1 <= int(cell) <= len(elements):
        return elements[int(cell) - 1]
    if (symbol := cell.rstrip("0123456789").capitalize()) not in elements:
        raise ContentError(row.line, f"a row must start with an element, got {shown(cell)}")
    return symbol


def _number(line: int, cell: str, style: NumberStyle) -> float:
    try:
        value = style.parse(re.sub("[dD]", "e", cell))  # Fortran writes 1.5D-3.
    except ValueError as error:
        raise ContentError(line, str(error)) from None
    if value is None or "%" in cell or abs(value) > 1e6:
        raise ContentError(line, f"an atom must have three coordinates, got {shown(cell)} for one")
    return value


def _charge_and_spin(file: InputFile, comment: str, given: Chemistry) -> tuple[int, int | None]:
    """The user's, or else the comment's: 'charge=1 multiplicity=2', or Gaussian's '1 2'."""
    comment = plain_signs(comment)
    pair = re.fullmatch(r"\s*([-+]?\d)[\s,]+([1-9])\s*", comment)
    charge = pair or re.search(r"(?i)\bcharge\s*[=:]?\s*([-+]?\d)(?:\.0+)?(?![\d.])", comment)
    multiplicity = pair or re.search(r"(?i)\bmult(?:iplicity)?\s*[=:]?\s*([1-9])\b", comment)
    net_charge = given.charge
    spin = given.spin
    if given.charge is None and charge and int(charge[1]):
        net_charge = int(charge[1])
        file.note(None, f"took the charge {net_charge:+} from the comment; to confirm, use charge=")
    if given.spin is None and multiplicity and (unpaired := int(multiplicity.groups()[-1]) - 1):
        spin = unpaired
        file.note(
            None,
            f"took {counted(unpaired, 'unpaired electron')} from the multiplicity in the comment; "
            "to confirm, use spin=",
        )
    return 0 if net_charge is None else net_charge, spin


def _units(file: InputFile, comment: str, units: str | None) -> tuple[float, float]:
    """The unit of length in Å, and of angles in radians."""
    words = [] if units is None else [word.strip().lower() for word in str(units).split(",")]
    lengths = [_LENGTHS[word] for word in words if word in _LENGTHS]
    angles = [_ANGLES[word] for word in words if word in _ANGLES]
    if len(lengths) > 1 or len(angles) > 1 or len(lengths) + len(angles) < len(words):
        raise ValueError(
            "units= must be 'angstrom' or 'bohr', 'degrees' or 'radians', or one of each with a "
            f"comma between, got {units!r}"
        )
    # The comment often gives a gradient, in hartree/bohr.
    if not lengths and re.search(r"(?i)(?<![/\w])(?<!per )bohrs?\b", comment):
        lengths = [_LENGTHS["bohr"]]
        file.note(None, "took lengths as bohr, as the comment says; to confirm, pass units='bohr'")
    return (lengths or [1.0])[0], (angles or [_ANGLES["degrees"]])[0]


def fcidump_statement(file: InputFile, given: Chemistry) -> Statement:
    """The integrals in an FCIDUMP file, as a molecule with no controls."""
    given.refuse("an FCIDUMP file, whose integrals are fixed", "spin")
    if not (header := _FCIDUMP_HEADER.match(file.text)):
        raise ContentError(None, "an FCIDUMP file must start with a header from &FCI to &END")
    keys = {k.upper(): v for k, v in re.findall(r"\b(\w++)\s*+=\s*+([-.\w]++)", header[1])}
    if any(re.match(r"(?i)\.?T|1", keys.get(key, "")) for key in ("UHF", "IUHF", "TREL")):
        raise ContentError(
            None, "the integrals must be real and the same for both spins; use RHF or ROHF orbitals"
        )
    size, electrons = (_header_count(keys, key) for key in ("NORB", "NELEC"))
    check_limit(None, size, MOST_ORBITALS, "orbitals")
    spin = given.spin
    if spin is None and "MS2" in keys:
        spin = _header_count(keys, "MS2", least=0)
    if keys.get("ISYM", "1") not in ("0", "1"):
        file.note(None, f"ISYM={keys['ISYM']} is not heeded: a state of any symmetry may be found")
    above = "\n" * file.text.count("\n", 0, header.end())
    constant, one_body, two_body = _integrals(file, above + file.text[header.end() :], size)
    order = _filling_order(one_body, two_body, electrons, spin or electrons % 2)
    if not given.own_orbitals and (order != np.arange(size)).any():
        file.note(
            None,
            "the occupied orbitals are not the first ones, so the qubits take the orbitals in the "
            f"order {', '.join(map(str, order + 1))}",
        )
        one_body = one_body[np.ix_(order, order)]
        two_body = two_body[np.ix_(order, order, order, order)]
    return Statement(
        "molecule",
        counted(size, "orbital"),
        lambda *_: fixed_molecule(constant, one_body, two_body, electrons, spin),
        numbers="integrals",
    )


def _header_count(keys: dict[str, str], key: str, least: int = 1) -> int:
    # MS2 is negative where more electrons have spin down.
    text = keys.get(key, "").removeprefix("-" if key == "MS2" else "")
    if not is_count(text) or int(text) < least:
        raise ContentError(
            None, f"the header must give {key} as a whole number, got {shown(keys.get(key, ''))}"
        )
    return int(text)


def _integrals(file: InputFile, text: str, size: int) -> tuple[float, Floats, Floats]:
    """The constant, hᵢⱼ and (ij|kl), from lines of a value and four indices that count from 1."""
    found: dict[tuple[int, ...], float] = {}
    for line, content in numbered_lines(plain_signs(text).upper().replace("D", "E")):
        try:
            number, *rest = content.replace(",", " ").split()
            value = float(number)
            i, j, k, m = map(int, rest)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ContentError(
                line, f"a line must be a real number and four indices, got {shown(content.strip())}"
            )
        if not (j or k or m) and 0 < i <= size:
            continue  # An orbital's energy.
        # Real orbitals give each integral eight spellings, of which a file may list any.
        low, high = sorted([(max(i, j), min(i, j)), (max(k, m), min(k, m))])
        if any(pair != (0, 0) and not 0 < pair[1] <= pair[0] <= size for pair in (low, high)):
            raise ContentError(line, f"the indices must be from 1 to NORB, which is {size}")
        if abs(found.setdefault((*high, *low), value) - value) > 1e-6:
            raise ContentError(
                line,
                "this integral has another value above; the orbitals must be real, and the "
                "integrals (ij|kl) in chemists' order",
            )
    one_body = np.zeros((size, size))
    two_body = np.zeros((size,) * 4)
    for (i, j, k, m), value in found.items():
        if k:
            for left in ((i - 1, j - 1), (j - 1, i - 1)):
                for right in ((k - 1, m - 1), (m - 1, k - 1)):
                    two_body[*left, *right] = two_body[*right, *left] = value
        elif i:
            one_body[i - 1, j - 1] = one_body[j - 1, i - 1] = value
    if not one_body.any():
        raise ContentError(None, "there is no one-electron integral; it may have been cut short")
    if (0, 0, 0, 0) not in found:
        file.note(
            None, "there is no core energy, so took it as 0; the file may have been cut short"
        )
    return found.get((0, 0, 0, 0), 0.0), one_body, two_body


def _filling_order(one_body: Floats, two_body: Floats, electrons: int, spin: int) -> Ints:
    """The orbitals with the occupied ones first. Molpro, for one, lists them by symmetry.

    Two orbitals are swapped for as long as that lowers the energy of the determinant that fills
    the first ones, so orbitals that are in order already stay as they are.
    """
    size = len(one_body)
    coulomb = np.einsum("iijj->ij", two_body)
    exchange = np.einsum("ijji->ij", two_body)
    filled = (electrons + spin) // 2, (electrons - spin) // 2

    def energy(order: Ints) -> float:
        up, down = (np.argsort(order) < count for count in filled)
        both = up + down.astype(float)
        repulsion = both @ coulomb @ both - up @ exchange @ up - down @ exchange @ down
        return float(np.diag(one_body) @ both + repulsion / 2)

    order = np.arange(size)
    while True:
        trials = [order]
        for pair in map(list, combinations(range(size), 2)):
            trials.append(order.copy())
            trials[-1][pair] = order[pair[::-1]]
        best = min(trials, key=energy)
        if energy(best) > energy(order) - 1e-6:
            return order
        order = best
