"""Problem files, checked at every assignment against the numbers that were written."""

import itertools
import json
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid.models import read_problem

Q = np.array([[-3, 2, 0, 1], [2, -4, 0.5, 0], [0, 0.5, 1, -2], [1, 0, -2, -1]])
UPPER = [(i, j) for i in range(4) for j in range(i, 4) if Q[i, j]]
BOTH = [(i, j) for i in range(4) for j in range(4) if Q[i, j]]
QUADRATIC = {x: np.array(x) @ Q @ x for x in itertools.product((0, 1), repeat=4)}


def triplets(pairs, first, factor):
    return "".join(
        f"{i + first} {j + first} {Q[i, j] * (1 if i == j else factor)}\n" for i, j in pairs
    )


def rows(matrix):
    return "\n".join(",".join(map(str, row)) for row in matrix)


def by_label(problem, values):
    order = np.argsort(problem.variables)
    return {tuple(np.array(x)[order]): value for x, value in values(problem).items()}


QUBO = {"model": "qubo"}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows(Q), QUBO),
        (rows(np.triu(Q) + np.triu(Q, 1)), QUBO),
        (rows(Q + np.triu(Q, 1) / 2 - np.tril(Q, -1) / 2), QUBO),
        ("c a QUBO\np qubo 0 4 4 4\n" + triplets(UPPER, 0, 2), {}),
        ("4 8\n" + triplets(UPPER, 1, 1), {"format": "biqmac"}),
        ("4 8\n" + triplets(UPPER, 1, 2), {"format": "qbsolv"}),
        (triplets(UPPER, 0, 1), {"format": "biqmac"}),
        ("# vartype=BINARY\n" + triplets(UPPER, 0, 2), {}),
        (
            "%%MatrixMarket matrix coordinate real symmetric\n4 4 8\n"
            + triplets([pair[::-1] for pair in UPPER], 1, 1),
            QUBO,
        ),
    ],
)
def test_qubos(write, values, text, options):
    problem = read_problem(write(text), **options)
    assert (problem.sense, by_label(problem, values)) == ("min", pytest.approx(QUADRATIC))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("4 8\n" + triplets(UPPER, 1, 1), "twice, as in BiqMac"),
        ("4 12\n" + triplets(BOTH, 1, 1), "both sides"),
        (triplets(UPPER, 0, 2), "once, as in qbsolv"),
        ("p qubo 0 512 4 4\n" + triplets(UPPER, 7, 2), "508 variables that have no entry"),
    ],
)
def test_how_entries_are_counted_is_stated(write, values, text, warning):
    with pytest.warns(UserWarning, match=warning):
        problem = read_problem(write(text), model="qubo")
    assert by_label(problem, values) == pytest.approx(QUADRATIC)


def test_the_constant_of_a_qs_file(write, values):
    problem = read_problem(write("# ObjectiveOffset -7\n4 8\n" + triplets(UPPER, 1, 1)))
    assert values(problem) == pytest.approx({x: value - 7 for x, value in QUADRATIC.items()})


@pytest.mark.parametrize(
    ("text", "model", "best", "warning"),
    [
        (rows(abs(Q - np.diag(Q.diagonal()))), None, 5.5, "took the matrix as a graph's"),
        (rows(abs(Q)), "maxcut", 5.5, "diagonal is not empty"),
        ("p edge 2 1\nn 1 9\ne 1 2", None, 1, "ignores the file's node weights"),
        ("a b 5\nb c 7", "independent-set", 2, "ignores the file's edge weights"),
        ("a b 5\nb a 2\nb c 1", None, 8, "1 of the edges repeat"),
    ],
)
def test_what_a_model_ignores_is_mentioned(write, values, text, model, best, warning):
    with pytest.warns(UserWarning, match=warning):
        assert max(values(read_problem(write(text), model=model)).values()) == best


def test_formulas_become_controls(write, values):
    path = write("ZI, 2*t\nIZ, 1.5")
    with pytest.raises(ValueError, match=r"depend on 't'.*bounds="):
        read_problem(path)
    assert min(values(read_problem(path, bounds={"t": (0, 3)}), {"t": 2}).values()) == -5.5


def sparse(label):
    return " ".join(f"{p}{qubit}" for qubit, p in enumerate(label[::-1]) if p != "I")


PAULI_WRITERS = [
    lambda terms: "\n".join(f"{p}, {c}" for p, c in terms),
    lambda terms: "pauli;coefficient\n" + "\n".join(f"{p};{c}".replace(".", ",") for p, c in terms),
    lambda terms: "\n".join(f"{complex(c)}\t{p}" for p, c in terms),
    lambda terms: "\n".join(f"{'-' if c < 0 else '+'} {abs(c)} * {p}" for p, c in terms),
    lambda terms: " +\n".join(f"{c} [{sparse(p)}]" for p, c in terms),
    lambda terms: repr(SparsePauliOp.from_list(terms).to_list()),
    lambda terms: json.dumps(terms, indent=1),
    lambda terms: json.dumps(dict(terms)),
]


@settings(max_examples=50)
@given(
    st.dictionaries(st.text("IXYZ", min_size=3, max_size=3), st.integers(-99, 99), max_size=4),
    st.sampled_from(PAULI_WRITERS),
)
def test_pauli_lists_round_trip(write, numbers, writer):
    terms = [(label, number / 4) for label, number in (numbers | {"ZIZ": 1, "IIZ": 6}).items()]
    family = read_problem(write(writer(terms))).hamiltonian
    found = SparsePauliOp(family.paulis, family.coefficients({}))
    np.testing.assert_allclose(found.to_matrix(), SparsePauliOp.from_list(terms).to_matrix())


TERMS = [("ZZI", 1.5), ("IZZ", -0.25), ("XII", 3)]


@pytest.mark.parametrize(
    ("header", "row", "noted"),
    [
        (",pauli,coefficient", "{i},{p},{c}", False),
        (",0,1", "{i},{p},({c}+0j)", True),
        ("label,real,imag", "{p},{c},0.0", True),
        ("Remarks;Coeff;Term", "checked;{c};{p}", True),
        ("", "{i} {p} {c}", True),
    ],
)
def test_pauli_terms_among_other_columns_are_not_edges(write, header, row, noted):
    rows = [row.format(i=i, p=p, c=c) for i, (p, c) in enumerate(TERMS)]
    with pytest.warns(UserWarning, match="read Pauli strings") if noted else nullcontext():
        family = read_problem(write("\n".join([header, *rows]))).hamiltonian
    assert family.at({}).equiv(SparsePauliOp.from_list(TERMS))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("label,real,imag\nZZ,1,0\nXX,2,0.5\n", "line 3: a coefficient must be real"),
        ("a,XX,1\nb,XY,2\nc,XY,3\n", "column 2 looks like Pauli strings.*format='edgelist'"),
        ("pauli,coefficient\nZZ,1,5\nXX,2,25\n", "line 2: a row must have 2 cells, got 3"),
        ("0,ZQ,1.5\n1,XX,2\n2,ZZ,3\n", "line 1: a row must be a string of I, X, Y and Z"),
        ("pauli,coefficient\n", "there must be a Pauli term"),
    ],
)
def test_a_doubtful_table_of_pauli_terms_is_refused(write, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_problem(write(text))


LP = """\\ a comment
Maximize
 gain: 3 a + 4 x[1,2] - n + [ - 4 a * x[1,2] + n ^ 2 ] / 2 + 5
Subject To
 room: 2.5 a + 3 x[1,2] + n <= 5
 least: a + n >= 0
Bounds
 -1 <= n <= 3
Binary
 a x[1,2]
General
 n
End
"""
MPS = """NAME example
OBJSENSE
 MAX
ROWS
 N gain
 L room
 G least
COLUMNS
 M1 'MARKER' 'INTORG'
 a gain 3 room 2.5
 a least 1
 x[1,2] gain 4 room 3
 n gain -1 room 1
 n least 1
 M2 'MARKER' 'INTEND'
RHS
 rhs room 5 gain -5
BOUNDS
 BV b a
 BV b x[1,2]
 LO b n -1
 UP b n 3
QUADOBJ
 a x[1,2] -2
 n n 1
ENDATA
"""
PROGRAM = {
    (a, x, n): 3 * a + 4 * x - n - 2 * a * x + n * n / 2 + 5
    for a, x, n in itertools.product((0, 1), (0, 1), range(-1, 4))
    if 2.5 * a + 3 * x + n <= 5 and a + n >= 0
}


@pytest.mark.parametrize("text", [LP, MPS, LP.replace("Maximize", "MAX")], ids=["lp", "mps", "max"])
def test_programs_keep_names_sense_constant_and_rows(write, values, capfd, text):
    problem = read_problem(write(text))
    assert (problem.variables, problem.sense) == (("a", "x[1,2]", "n"), "max")
    assert values(problem) == pytest.approx(PROGRAM)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("*SENSE:Maximize\n" + MPS.replace("OBJSENSE\n MAX\n", ""), "as the comment"),
        (MPS.replace(" BV b a\n", ""), "integers 'a' have no bounds"),
        (MPS.replace(" L room", " N other\n L room"), "'gain', 'other', read only the first"),
    ],
    ids=["sense", "bounds", "objectives"],
)
def test_what_mps_leaves_open_is_stated(write, values, text, warning):
    with pytest.warns(UserWarning, match=warning):
        problem = read_problem(write(text))
    assert (problem.sense, values(problem)) == ("max", pytest.approx(PROGRAM))


REFUSALS = [
    (LP.replace("General\n n\n", ""), {}, "variable 'n' is continuous"),
    (LP.replace("n <= 3", "n").replace("+ n <= 5", "<= 5"), {}, "variable 'n' is unbounded"),
    (LP.replace(">= 0", ">= 9"), {}, "row 'least' can never be met"),
    (LP.replace("a + n >= 0", "a + x[1,2] + n >= 5"), {}, "no feasible answer.*row 'least'"),
    (LP.replace("a + n >=", "a + n + 1 >="), {}, "line 6: .*constant on the left"),
    (LP.replace("a + n >=", "[ a * n ] >="), {}, "line 6: .*quadratic constraints"),
    (LP.replace("End\n", ""), {}, "line 12: .*`end`"),
    (LP, {"model": "maxcut"}, "states its own problem"),
    (MPS.replace("n least", "n lest"), {}, "line 14: row 'lest' is not listed"),
    (MPS.replace("2.5", "2,5"), {}, r"coefficient \(2,5\)"),
    (MPS.replace("ENDATA", ""), {}, "cut short"),
    (MPS.replace("UP b n", "SC b n"), {}, "'n' is semi-continuous"),
    (MPS.replace(" MAX", " UP"), {}, "OBJSENSE must be MAX or MIN, got 'UP'"),
    (MPS.replace("OBJSENSE\n", ""), {"format": "mps"}, "line 2: cannot read 'MAX'"),
    (MPS.replace("ROWS", "OBJNAME cost\nROWS"), {}, "'cost' must be the first N row"),
    (MPS.replace(" G least", "LAZYCONS\n G least"), {}, "line 7: .*'LAZYCONS' is not read"),
    (LP.replace("End", "General Constraints\n g: n = ABS ( a )\nEnd"), {}, "line 13: .*'General C"),
    (LP.replace("Bounds", "Lazy Constraints\n l: a <= 0\nBounds"), {}, "line 7: .*'Lazy Cons"),
    (LP.replace("End", "Scenario dear\nEnd"), {}, "section 'Scenario dear' is not read"),
    (MPS.replace("ENDATA", "SCENARIOS\n NAME s\nENDATA"), {}, "section 'SCENARIOS' is not read"),
    (LP, {"model": "front"}, "two or more objectives"),
    ("target,weight\na,1.5\nb,2.5\na,3.5\n", {}, "line 1: .*a column for each end"),
    ("[('ZX', [0, 1], 0.5)]", {}, "save to_list"),
    ("max: 3 a + 4 b;\nc: a + b <= 1;", {}, "lp_solve"),
    (rows(Q), {}, "entries on its diagonal.*model='qubo'"),
    ("0 0 -1\n0 1 2\n1 1 -1", QUBO, "3 by 3 matrix, or a list"),
    ("4 9\n2 1 2\n" + triplets(UPPER, 1, 1), QUBO, "line 2: .*both sides"),
    ("p qubo 0 4 4 5\n" + triplets(UPPER, 0, 2), {}, "line 1: .*9 entries.*cut short"),
    ("# vartype=SPIN\n0 1 2", {}, "spins"),
    ("a b\nb c\nc a", QUBO, "line 1: .*no value"),
    ("ZZI, 1.0\nZZ, 2.0", {}, "line 2: .*3 letters"),
    ("ZZ, 1.0\nXY, (1+2j)", {}, "line 2: .*must be real"),
    ("ZZ, 1.0\nZI, 1.5\nZA, 2.0", {}, "line 3: .*I, X, Y and Z"),
    ("ZZ,1.0\nZI,1,5\nIZ,2.0", {}, "line 2: .*one coefficient"),
    ("0.5 [Z0 Z1] +\n0.5 [X0] +", {}, "line 2: .*cut short"),
    ("0.5 Z0 X0", {}, "each qubit once"),
    ("0.5 Z99999999", {}, "too large"),
    ('[["ZZ", 1.0], ["ZI", 2', {}, "cut short"),
    ("Date,A,B\n2024-01,.1,.2\n2024-02,.2,.1", {}, "makes a portfolio"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSALS, ids=[m for *_, m in REFUSALS])
def test_refusals_name_file_and_cause(write, text, options, message):
    path = write(text)
    with pytest.raises(ValueError, match=message) as caught:
        read_problem(path, **options)
    assert str(caught.value).startswith(str(path))


@pytest.mark.parametrize(
    "text",
    [
        MPS.replace("OBJSENSE\n MAX", "OBJSENSE MAXIMIZE"),
        MPS.replace("OBJSENSE", "OBJSENS"),
        MPS.replace("OBJSENSE\n MAX\n", "").replace("ENDATA", "OBJSENSE MAX\nENDATA"),
        MPS.replace("ROWS", "OBJNAME\n gain\nROWS").replace(" L room", " N other\n L room"),
    ],
    ids=["one line", "short", "last", "named"],
)
def test_every_spelling_of_the_sense_is_heeded(write, values, text):
    problem = read_problem(write(text))
    assert (problem.sense, values(problem)) == ("max", pytest.approx(PROGRAM))


@pytest.mark.parametrize(
    ("row", "span"), [("- r = -1", "0 <= r <= 3"), ("+ 2 r = 2", "0 <= r <= 1.5")]
)
def test_a_range_written_with_a_continuous_variable(write, values, row, span):
    """Both say -1 <= a + n <= 2, the first as CPLEX writes it."""
    text = LP.replace(">= 0", row).replace("Bounds", f"Bounds\n {span}")
    expected = {
        (a, x, n): 3 * a + 4 * x - n - 2 * a * x + n * n / 2 + 5
        for a, x, n in itertools.product((0, 1), (0, 1), range(-1, 4))
        if 2.5 * a + 3 * x + n <= 5 and -1 <= a + n <= 2
    }
    assert values(read_problem(write(text))) == pytest.approx(expected)


def test_a_constant_written_as_a_continuous_variable(write, values):
    text = LP.replace("/ 2 + 5", "/ 2 + 5 ONE").replace("Bounds", " one: ONE = 1\nBounds")
    found = {key[:3]: value for key, value in values(read_problem(write(text))).items()}
    assert found == pytest.approx(PROGRAM)


@pytest.mark.parametrize("side", [np.triu, np.tril])
def test_a_matrix_with_one_side_blank(write, values, side):
    full = side(2 * Q - np.diag(np.diag(Q)))
    text = "\n".join(",".join(f"{entry:g}" if entry else "" for entry in row) for row in full)
    assert values(read_problem(write(text), **QUBO)) == pytest.approx(QUADRATIC)


@pytest.mark.parametrize("name", ["open[new-york]", "x[-1,2.5]", "go[Zürich/Süd][a+b]_2"])
def test_names_with_brackets(write, values, name):
    problem = read_problem(write(LP.replace("x[1,2]", name).replace("room", "room[a-b]")))
    assert (problem.variables, values(problem)) == (("a", name, "n"), pytest.approx(PROGRAM))


ENDLESS = MPS.replace("UP b n 3", "UI b n 1e+30")
UNMARKED = "\n".join(line for line in ENDLESS.split("\n") if "MARKER" not in line)


@pytest.mark.parametrize(
    "text",
    [LP.replace("n <= 3", "n"), LP.replace("n <= 3", "n <= 1e+30"), ENDLESS, UNMARKED],
    ids=["none", "lp", "mps", "no markers"],
)
def test_an_integer_with_no_bound_takes_it_from_the_rows(write, values, text):
    larger = {(0, 0, n): 5 - n + n * n / 2 for n in (4, 5)}
    assert values(read_problem(write(text))) == pytest.approx(PROGRAM | larger)


def test_equalities_in_cents_with_large_totals_are_feasible(write):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        cents, chosen = (10 ** rng.uniform(2, 11, 10)).astype(int), rng.integers(2, size=10)
        spent = " + ".join(f"{one / 100:.2f} x{index}" for index, one in enumerate(cents))
        names = " ".join(f"x{index}" for index in range(10))
        total = cents @ chosen / 100
        text = f"Maximize\n x0\nSubject To\n {spent} = {total:.2f}\nBinary\n {names}\nEnd"
        bitstring = "".join(map(str, chosen[::-1]))
        assert read_problem(write(text)).decode(bitstring).feasible, seed


TWO_OBJECTIVES = {
    "lp": """Maximize multi-objectives
 gain: Priority=2 Weight=1 AbsTol=0 RelTol=0
  3 a + b
 cost[all-in]: Priority=1 Weight=-1 AbsTol=1e-06 RelTol=0
  a + 4 b + 2 c + 7
Subject To
 one: a + b <= 1
Binaries
 a b c
End
""",
    "mps": """NAME two
OBJSENSE MAX
ROWS
 N  gain 2 1 0 0
 N  cost[all-in] 1 -1 1e-06 0
 L  one
COLUMNS
 a gain 3 cost[all-in] 1
 a one 1
 b gain 1 cost[all-in] 4
 b one 1
 c cost[all-in] 2
RHS
 rhs one 1 cost[all-in] -7
BOUNDS
 BV bnd a
 BV bnd b
 BV bnd c
ENDATA
""",
}


@pytest.mark.parametrize("kind", TWO_OBJECTIVES)
def test_several_objectives_give_a_problem_each(write, values, kind):
    with pytest.warns(UserWarning, match="priorities and weights play no part"):
        problems = read_problem(write(TWO_OBJECTIVES[kind]))
    assert {k: one.sense for k, one in problems.items()} == {"gain": "max", "cost[all-in]": "min"}
    feasible = [(a, b, c) for a, b, c in itertools.product((0, 1), repeat=3) if a + b <= 1]
    assert values(problems["gain"]) == {x: np.dot(x, [3, 1, 0]) for x in feasible}
    assert values(problems["cost[all-in]"]) == {x: np.dot(x, [1, 4, 2]) + 7 for x in feasible}


def test_spare_rows_of_an_mps_file_are_objectives_on_request(write, values):
    text = MPS.replace(" L room", " N other\n L room").replace("a least 1", "a least 1 other 2")
    problems = read_problem(write(text.partition("QUADOBJ")[0] + "ENDATA"), model="front")
    assert values(problems["other"]) == {x: 2 * x[0] for x in PROGRAM}
