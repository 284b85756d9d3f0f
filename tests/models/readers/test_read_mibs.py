"""MibS pairs in each dialect, checked against enumeration of both levels."""

import itertools

import pytest

from qiskit_crid import BilevelOptimizer, FastSampler
from qiskit_crid.models import read_problem

MPS = """NAME game
ROWS
 N cost
 L cap
 G need
 L purse
COLUMNS
 M1 'MARKER' 'INTORG'
 y cost -3 cap 2
 y need 1
 x cost 2 cap -2
 x purse 1
 z cost 1 cap 3
 z need 1 purse 1
 idle cost 0
 M2 'MARKER' 'INTEND'
RHS
 b cap 3 need 1
 b purse 3
BOUNDS
 UP b x 3
 UP b y 3
 BV b z
 BV b idle
ENDATA
"""
OLD = "N 2\nM 2\nLC 0\nLC 2\nLR 0\nLR 1\nLO 2\nLO 3.5\nOS -1\n"
NEW = """@NUMVARS
2
@NUMCONSTRS
2
@VARSBEGIN
y -2
z -3.5
@VARSEND
@CONSTRSBEGIN
cap
need
@CONSTRSEND
@NAME
a game
@MPS
game.mps
"""
DIALECTS = {
    "indices": OLD,
    "names": "N 2\nM 2\nLC z\nLC y\nLR need\nLR cap\nLO -3.5\nLO -2\nOS 1\n",
    "middle": "N 2\nM 2\nOS -1\n@VARSBEGIN\ny 2\nz 3.5\n@CONSTSBEGIN\ncap\nneed\n",
    "sense last": "N 2\nM 2\n@VARSBEGIN\ny 2\nz 3.5\n@CONSTSBEGIN\ncap\nneed\nOS -1\n",
    "new": NEW,
    "maximizing": NEW.replace(" -", " ") + "@OBJSENSE\nMAX\n",
}


def responses(x):
    pairs = itertools.product(range(4), (0, 1))
    return {(y, z): 2 * y + 3.5 * z for y, z in pairs if 2 * y - 2 * x + 3 * z <= 3 and y + z >= 1}


def solve(problem):
    optimizer = BilevelOptimizer(FastSampler(), seed=1)
    return optimizer.run(problem, budget=60, verify=10, progress=False)


@pytest.mark.parametrize("aux", DIALECTS.values(), ids=DIALECTS)
def test_each_dialect_gives_the_same_follower(write, values, aux):
    problem = read_problem(write(MPS), aux=write(aux, "aux"))
    assert (problem.sense, problem.bounds) == ("min", {"x": (0, 3), "idle": (0, 1)})
    sign = 1 if problem.follower.sense == "max" else -1
    for x in range(4):
        found = values(problem.follower, {"x": x, "idle": 0})
        assert {bits: sign * value for bits, value in found.items()} == responses(x)


def test_the_leaders_objective_and_rows_are_kept(write):
    answers = {x: max(responses(x), key=responses(x).get) for x in range(4)}
    costs = {x: 2 * x - 3 * y + z for x, (y, z) in answers.items() if x + z <= 3}
    result = solve(read_problem(write(MPS), aux=write(OLD, "aux")))
    assert (result.value, result.controls["x"]) == (min(costs.values()), min(costs, key=costs.get))


@pytest.mark.parametrize("bounds", ["PL b x\n PL b y", "UP b x 1500\n UP b y 1500"])
def test_the_rows_bound_the_integers_and_the_follower_heeds_only_its_own(write, bounds):
    text = MPS.replace("UP b x 3\n UP b y 3", bounds).replace(" y need 1", " y need 1 purse 1")
    problem = read_problem(write(text), aux=write(OLD, "aux"))
    # The purse holds x + y + z to 3, and y + z is at least 1. The follower ignores the purse.
    assert problem.bounds["x"] == (0, 2)
    assert problem.follower.decoder.encoding.ranges["y"] == (0, 3)
    assert (problem.earlier is None) == bounds.startswith("PL")


def test_ties_go_the_leaders_way_and_the_result_says_so(write):
    lp = "Maximize\n obj: 7 a + b - x\nSubject To\n one: a + b - x <= 0\nBinary\n x a b\nEnd\n"
    aux = "N 2\nM 1\nLC a\nLC b\nLR one\nLO 1\nLO 1\nOS -1\n"
    result = solve(read_problem(write(lp), aux=write(aux, "aux")))
    assert (result.ties, result.check.verdict) == ("optimistic", "optimal")
    assert (result.value, result.tied_value) == pytest.approx((6, 0))
    assert "the leader's way" in result.message


PROFITS, WEIGHTS, PRICES = (9, 7, 6, 2), (4, 3, 2, 1), (3, 2, 2, 1)
KNAPSACK = "Minimize\n obj: - 9 a - 7 b - 6 c - 2 d\nSubject To\n room: 4 a + 3 b + 2 c + d <= 7\n"
INTERDICTION = "N 4\nM {rows}\nOS 1\nIB 4\n" + "".join(
    f"LC {4 + i}\nLO {-PROFITS[i]}\nIC {PRICES[i]}\n" for i in range(4)
)


def dot(numbers, bits):
    return sum(number * bit for number, bit in zip(numbers, bits, strict=True))


@pytest.mark.parametrize("cover", [False, True], ids=["in the objective", "as rows"])
def test_interdiction(write, cover):
    rows = 5 + cover
    lp = KNAPSACK + " some: a + b + c + d >= 1\n" * cover + "Binary\n a b c d\nEnd\n"
    aux = INTERDICTION.format(rows=rows) + "".join(f"LR {row + 1}\n" for row in range(rows))
    every = list(itertools.product((0, 1), repeat=4))
    expected = min(
        max(dot(PROFITS, y) for y in every if dot(WEIGHTS, y) <= 7 and not dot(x, y))
        for x in every
        if dot(PRICES, x) <= 4
    )
    problem = read_problem(write(lp), aux=write(aux, "aux"))
    result = solve(problem)
    assert result.value == pytest.approx(expected)
    assert not any(result.controls[f"remove_{k}"] * y for k, y in result.best.assignment.items())
    assert problem.follower.decode("0001", dict.fromkeys(problem.bounds, 1)).feasible != cover


REFUSALS = [
    (MPS, OLD.replace("LC 2", "LC 4"), "aux, line 4: .*no column '4' among its 4"),
    (MPS, OLD.replace("LC 2", "LC 0"), "aux, line 4: column '0' is on line 3 already"),
    (MPS, OLD.replace("LO 2\n", ""), "aux, line 1: .*'2' objective coefficients.*has 1"),
    (MPS, OLD.replace("OS -1", "OS 2"), "aux, line 9: the sense must be"),
    (MPS, OLD.replace("LO 2", "LO two"), "aux, line 7: expected a number"),
    (MPS, OLD.replace("M 2\n", ""), "aux: .*must give M"),
    (MPS, NEW.replace("need", "wish"), "aux, line 11: .*no row 'wish'"),
    (MPS, OLD + "IC 1\nIB 3", "aux, line 11: each of the program's 4 columns"),
    (MPS, MPS, "aux, line 1: expected a key"),
    (
        MPS.replace("UP b y 3", "PL b y").replace("-3 cap 2", "-3"),
        OLD,
        "input: the follower's variable 'y' is unbounded",
    ),
    (
        MPS.replace("UP b x 3", "PL b x").replace(" x purse 1\n", ""),
        OLD,
        "input: the leader's variable 'x' is unbounded",
    ),
    (
        MPS.replace(" M1 'MARKER' 'INTORG'\n", "").replace(" M2 'MARKER' 'INTEND'\n", ""),
        OLD,
        "follower's variable 'y' is continuous",
    ),
    (MPS.replace("cap 3 need 1", "cap -5 need 1"), OLD, "follower has no feasible.*row 'need'"),
    ("a b\nb c", OLD, "goes with an MPS or LP file"),
]


@pytest.mark.parametrize(("text", "aux", "message"), REFUSALS, ids=[m for *_, m in REFUSALS])
def test_a_refusal_names_the_variable_row_or_line(write, text, aux, message):
    with pytest.raises(ValueError, match=message):
        read_problem(write(text), aux=write(aux, "aux"))
