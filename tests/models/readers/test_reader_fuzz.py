"""Seeded damage to a file of each kind gives a clear error, a warning or the right answer."""

import bz2
import gzip
import lzma
import random
import re
import warnings

import numpy as np
import pytest
from test_read_mibs import MPS as GAME
from test_read_mibs import NEW, OLD
from test_read_problem import LP, MPS
from test_unpack import ROADS, workbook

from qiskit_crid.models import read_problem, read_returns

# Each holds the coefficient 7.5 once.
PROBLEMS = {
    "edges": "source,target,weight\na,b,7.5\nb,c,2\nc,a,-1\n",
    "networkx": "a b {'weight': 7.5}\nb c {'weight': 2}\n",
    "gset": "4 3\n1 2 7.5\n2 3 2\n3 4 -1\n",
    "dimacs": "c x\np edge 4 3\ne 1 2 7.5\ne 2 3 2\ne 3 4 1\n",
    "graphml": "<graphml><key id='w' attr.name='weight'/>\n<graph><node id='a'/><node id='b'/>\n"
    "<edge source='a' target='b'><data key='w'>7.5</data></edge>\n</graph></graphml>\n",
    "json": '{"nodes": [{"id": 0}, {"id": 1}], "multigraph": false,\n'
    '"links": [{"source": 0, "target": 1, "data": {"weight": "7.5"}}\n]}\n',
    "matrix": ",a,b,c,d\na,0,7.5,1,0\nb,0,0,2,0\nc,0,0,0,3\nd,0,0,0,0\n",
    "mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 7.5\n3 2 2\n",
    "array": "%%MatrixMarket matrix array real symmetric\n3 3\n0\n7.5\n1\n0\n2\n0\n",
    "qbsolv": "p qubo 0 3 2 2\n0 0 -1\n2 2 -1\n0 1 7.5\n1 2 2\n",
    "qs": "# ObjectiveOffset 2\n3 3\n1 1 -1\n1 2 7.5\n2 3 1\n",
    "paulis": "IZZ, 7.5\nZZI, -1.0\nZIZ, 0.5\n",
    "sparse paulis": "7.5 [Z0 Z1] +\n(0.5+0j) [Z2] +\n-1.5 []\n",
    "listed paulis": "[('IZ', (7.5+0j)),\n('ZZ', -1.0)\n]\n",
    "lp": LP.replace("3 a", "7.5 a"),
    "mps": MPS.replace("gain 3", "gain 7.5"),
}
TABLES = {
    "returns": "Date,A,B\n2024-01,.01,7.5%\n2024-02,-.02,0\n2024-03,.04,1%\n",
    "prices": "Price,Close,Close,Low\nTicker,A,B,A\nDate,,,\n"
    "03/01/2024,7.5,50,1\n02/01/2024,7.2,51,1\n01/01/2024,7.1,53,1\n",
    "long": "Date,Ticker,Return (%)\n202401,A,7.5\n202401,B,1\n202402,A,-2\n202402,B,3\n",
    "french": "The 202412 CRSP database\n,A,B\n202401,7.5,1.0\n202402,-1.0,0.5\n\nYears\n,A,B\n",
    "or-library": "2\n.01 7.5\n-.02 .2\n1 1 1.0\n1 2 .5\n2 2 1.0\n",
}
AUX = {"old aux": OLD.replace("3.5", "7.5"), "new aux": NEW.replace("3.5", "7.5")}
TEXTS = PROBLEMS | TABLES | AUX
EDGES = PROBLEMS["edges"].encode()
BYTES = [gzip.compress(EDGES, mtime=0), lzma.compress(EDGES), bz2.compress(EDGES)]
# These have no count and no end marker, so nothing shows that rows are missing.
UNCOUNTED = {"edges", "networkx", "paulis", "returns", "prices", "long", "french"}
PIECES = [*"\n\t ,;\"'#%<>{}[]()-+*.:019eXZ²é@", "1e999", "nan", "9" * 30, "\n\n", "N", "1e-320"]


@pytest.fixture
def read(write):
    def read(kind, content):
        """The numbers that were read and the warnings, or None if the file is clearly refused."""
        path = write(content)
        with warnings.catch_warnings(record=True):
            warnings.simplefilter("always", UserWarning)
            notes = []
            warnings.showwarning = lambda message, *_: notes.append(str(message))
            try:
                if kind in TABLES:
                    returns = read_returns(path)
                    numbers = [*returns.means, *returns.covariance.flat]
                else:
                    aux = {"aux": path} if kind in AUX else {}
                    problem = read_problem(write(GAME, "game") if aux else path, **aux)
                    family = (problem.follower if aux else problem).hamiltonian
                    numbers = list(family.coefficients(dict.fromkeys(family.bounds, 0)))
            except ValueError as error:
                assert str(path.parent) in str(error), content
                return None
        assert np.isfinite(numbers).all(), content
        return numbers, notes

    return read


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        if isinstance(content, bytes):
            content = content[:start] + rng.randbytes(1) + content[start + 1 :]
        elif rng.random() < 0.25:
            lines = content.split("\n")
            lines[rng.randrange(len(lines))] = rng.choice([*lines, ""])
            content = "\n".join(lines)
        else:
            piece = rng.choice([*PIECES, "", "", ""])
            content = content[:start] + piece + content[start + rng.choice([0, 0, 1, 2, 9]) :]
    return content


@pytest.mark.parametrize("count", [12, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", TEXTS)
def test_random_damage_never_crashes(read, kind, count):
    rng = random.Random(f"{kind} {count}")
    assert read(kind, TEXTS[kind]) is not None
    assert None in [read(kind, damaged(TEXTS[kind], rng)) for _ in range(count)]


@pytest.mark.parametrize("count", [20, pytest.param(200, marks=pytest.mark.slow)])
def test_a_damaged_archive_is_refused_or_intact(read, count):
    rng = random.Random(count)
    for content in (*BYTES, workbook(Roads=ROADS)):
        clean = read("edges", content)
        assert clean is not None
        assert all(read("edges", damaged(content, rng)) in (None, clean) for _ in range(count))


@pytest.mark.parametrize("kind", TEXTS)
def test_a_spoiled_number_is_never_skipped(read, kind):
    clean, notes = read(kind, TEXTS[kind])
    assert read(kind, TEXTS[kind].replace("7.5", "6.5"))[0] != clean
    assert read(kind, TEXTS[kind].replace("7.5", "0.75e1")) == (clean, notes)
    for spoiled in ("7.5.1", "7..5", "nan", "inf", "1e999", "7,5,1", "#REF!"):
        found = read(kind, TEXTS[kind].replace("7.5", spoiled))
        assert found is None or found[1] != notes, spoiled


@pytest.mark.parametrize("kind", sorted(TEXTS.keys() - UNCOUNTED))
def test_a_file_cut_short_never_passes_in_silence(read, kind):
    text = TEXTS[kind]
    clean, notes = read(kind, text)
    for end in list(re.finditer("\n", text))[1:-1]:
        found = read(kind, text[: end.end()])
        assert found is None or found[0] == clean or found[1] != notes, text[: end.end()]
