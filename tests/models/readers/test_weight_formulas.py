"""Weights: formulas against the math module, number spellings, and refusals."""

import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qiskit_crid.models.readers.cells import NumberStyle
from qiskit_crid.models.readers.formula import MAX_FORMULA_DEPTH, WeightReader


def parse(text, others=(), delimiter=","):
    return WeightReader(NumberStyle.of([text, *others], delimiter)).read(1, text)


def value_at(weight, **controls):
    if isinstance(weight, float):
        return weight
    return weight.bind({p: controls[p.name] for p in weight.parameters}).numeric()


T, S = -0.7, 1.3
UNARY = {
    "sin({})": math.sin,
    "cos({})": math.cos,
    "atan({})": math.atan,
    "abs({})": abs,
    "-({})": lambda x: -x,
    "({})**2": lambda x: x * x,
    "exp(sin({}))": lambda x: math.exp(math.sin(x)),
    "sqrt(({})^2)": abs,
    "log(1 + ({})^2)": lambda x: math.log(1 + x * x),
}
BINARY = {
    "({}) + ({})": lambda x, y: x + y,
    "({}) - ({})": lambda x, y: x - y,
    "({})*({})": lambda x, y: x * y,
    "({})/(2 + cos({}))": lambda x, y: x / (2 + math.cos(y)),
}


def extended(parts):
    def apply(table):
        return lambda form, *args: (
            form.format(*(text for text, _ in args)),
            table[form](*(value for _, value in args)),
        )

    return st.builds(apply(UNARY), st.sampled_from(list(UNARY)), parts) | st.builds(
        apply(BINARY), st.sampled_from(list(BINARY)), parts, parts
    )


LEAVES = st.sampled_from([("t", T), ("s", S), ("pi", math.pi), ("2", 2), ("0.5", 0.5), ("0", 0)])


@settings(max_examples=100)
@given(st.recursive(LEAVES, extended, max_leaves=8))
def test_formulas_agree_with_the_math_module(formula):
    text, expected = formula
    assert value_at(parse(text), t=T, s=S) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 0.5*cos(pi*t)", 2 + 0.5 * math.cos(math.pi * T)),
        ("=2+0,5*COS(PI()*t)", 2 + 0.5 * math.cos(math.pi * T)),
        ("np.sin(t) − 2×t²", math.sin(T) - 2 * T**2),
        ("-t^2", -(T**2)),
        ("2^3^2", 512),
        ("2**-t", 2**-T),
        ("8/2/2 - 1 - 3", -2),
        ("1e-3*t + 5%", 1e-3 * T + 0.05),
        ("e^t", math.exp(T)),
        ("sqrt(t^2)", -T),
        ("(t^2)^1.5", -(T**3)),
    ],
)
def test_spellings_and_precedence(text, expected):
    assert value_at(parse(text), t=T) == pytest.approx(expected)


def test_any_word_can_name_a_control():
    assert {p.name for p in parse("lambda + λ*x_1 + θ[0]").parameters} == {
        "lambda",
        "λ",
        "x_1",
        "θ[0]",
    }


@pytest.mark.parametrize(("text", "expected"), [("3", 3.0), ("sqrt(4)/8", 0.25), ("t - t", 0.0)])
def test_constants_are_floats(text, expected):
    assert type(parse(text)) is float
    assert parse(text) == expected


@pytest.mark.parametrize(
    ("text", "others", "delimiter", "expected"),
    [
        ("1,234", [], ";", 1.234),
        ("1,234", ["0,5"], "\t", 1.234),
        ("1,234", ["0.5"], ",", 1234),
        ("1.234", [], ";", 1.234),
        ("2.000", ["1.234,5"], ";", 2000),
        ("1\u00a0234,5", [], ";", 1234.5),
        ("1'234.5", [], ";", 1234.5),
        ("-$1,234.50", [], ",", -1234.5),
        ("1,5E-3", [], ";", 0.0015),
        ("12.5 %", [], ",", 0.125),
    ],
)
def test_number_styles(text, others, delimiter, expected):
    assert parse(text, others, delimiter) == expected


@pytest.mark.parametrize(("text", "others"), [("1,234", []), ("1.234", ["0,5"])])
def test_ambiguous_numbers_are_refused(text, others):
    with pytest.raises(ValueError, match="may mean 1234"):
        parse(text, others)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9", "overflows"),
        ("(t-t+9)**9**9", "overflows"),
        ("1e308*10", "overflows"),
        ("exp(1000)*t", "overflows"),
        ("1e999", "finite"),
        ("-inf", "finite"),
        ("t + NaN", "finite"),
        ("TRUE", "finite"),
        ("n/a", "missing"),
        ("t/0", "divides by zero"),
        ("1/(t-t)", "divides by zero"),
        ("log(0)", "not a real number"),
        ("(-8)^0.5", "real number"),
        ("2t", r"as in 2\*t"),
        ("cos(t", r"expected '\)'"),
        ("t.real", "expected an operator"),
        ("open('x')", "function must be one of"),
        ("2024-01-02", "date"),
        ("02-Jan", "date"),
        ("(5)", "negative"),
        ("3 -4", "several numbers"),
        pytest.param("(" * 400 + "t" + ")" * 400, "nested at most 32", id="brackets"),
        pytest.param("-" * 900 + "t", "nested at most 32", id="signs"),
        pytest.param("t^" * 400 + "t", "nested at most 32", id="powers"),
        pytest.param("t+" * 500 + "t", "at most 1,000 characters", id="length"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


def test_nesting_limit_is_exact():
    def nested(depth):
        return "(" * depth + "t" + ")" * depth

    assert value_at(parse(nested(MAX_FORMULA_DEPTH)), t=2) == 2
    with pytest.raises(ValueError, match="nested"):
        parse(nested(MAX_FORMULA_DEPTH + 1))


@settings(max_examples=100)
@given(st.lists(st.sampled_from([*"t091.,+-*/^()%e= ", "sin(", "log(", "1e308"]), max_size=9))
@example(["0^t"])
def test_noise_gives_a_weight_or_a_value_error(pieces):
    try:
        weight = parse("".join(pieces))
    except ValueError as error:
        assert "cannot read weight" in str(error)
    else:
        assert math.isfinite(weight) if isinstance(weight, float) else weight.parameters
