import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Parameter, ParameterVector
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse import csr_array
from truth import T, small_operator

from qiskit_crid import BilevelProblem, ParametricHamiltonian

U = Parameter("u")
BOUNDS = {T: (0.2, 1.4), "u": (-1.0, 1.0)}

numbers = st.floats(-2, 2).map(lambda x: round(x, 2)).filter(bool)
# Each step keeps the expression real and smooth within the bounds.
expressions = st.recursive(
    st.sampled_from([T, U]),
    lambda inner: st.one_of(
        st.builds(lambda a, b: a + b, inner, inner | numbers),
        st.builds(lambda a, b: b - a, inner, inner | numbers),
        st.builds(lambda a, b: a * b, inner, inner | numbers),
        st.builds(lambda a, b: b / (2 + a.cos()), inner, inner | numbers),
        st.builds(lambda a, b: (2 + a.sin()) ** b.cos(), inner, inner),
        st.builds(lambda a: 2 ** a.arctan(), inner),
        st.builds(lambda a: (a.sin() / 2).arcsin() + (a.cos() / 2).arccos(), inner),
        st.builds(lambda a: (1 + a**2).log() - a.sin().tan().exp(), inner),
        st.builds(lambda a: abs(a.sin() - 2) * (a.cos() - 3).sign(), inner),
    ),
    max_leaves=6,
)


@given(st.lists(expressions, min_size=3, max_size=3), st.floats(0.3, 1.3), st.floats(-0.9, 0.9))
def test_coefficients_and_jacobian_match_qiskit_binding(parts, t, u):
    parts = [*parts, T * U]
    family = ParametricHamiltonian(SparsePauliOp(["IZ", "ZI", "II", "ZZ"], parts), BOUNDS)

    def bound(t, u):
        return np.array([part.bind_all({T: t, U: u}) for part in parts]).real

    np.testing.assert_allclose(family.coefficients({T: t, "u": u}), bound(t, u), atol=1e-10)
    h = 1e-6
    slopes = [bound(t + h, u) - bound(t - h, u), bound(t, u + h) - bound(t, u - h)]
    expected = np.transpose(slopes) / (2 * h)
    np.testing.assert_allclose(family.jacobian([t, u]).toarray(), expected, atol=1e-5, rtol=1e-5)


def test_controls_bind_by_name_whatever_the_operators_order():
    names = [Parameter(f"t{i}") for i in (10, 2, 1)]
    family = ParametricHamiltonian(
        SparsePauliOp(["IZ", "ZI", "ZZ"], names), {"t2": (0, 9), "t1": (0, 9), "t10": (0, 9)}
    )
    assert family.at({"t10": 1, "t2": 2, "t1": 3}).to_list() == [("IZ", 1), ("ZI", 2), ("ZZ", 3)]
    assert family.coefficients([2, 3, 1]).tolist() == [1, 2, 3]


def test_many_controls_at_once_and_a_sparse_jacobian():
    controls = ParameterVector("c", 50)
    labels = ["I" * i + "ZZ" + "I" * (49 - i) for i in range(50)]
    operator = SparsePauliOp(labels, [c.sin() for c in controls])
    family = ParametricHamiltonian(operator, dict.fromkeys(controls, (0, 1)))
    points = np.random.default_rng(0).random((3, 4, 50))
    np.testing.assert_allclose(family.coefficients(points), np.sin(points))
    jacobian = family.jacobian(points)
    assert jacobian.nnz == points.size
    np.testing.assert_allclose(jacobian.toarray(), np.cos(points)[..., None] * np.eye(50))


def test_repeated_terms_and_phases_add_up():
    operator = SparsePauliOp(["ZI", "-ZI", "II", "II"], [2 * T, T, T, 1.5])
    bound = ParametricHamiltonian(operator, {T: (0, 2)}).at({T: 2})
    assert bound.to_list() == [("ZI", 2), ("II", 3.5)]


@pytest.mark.parametrize("t", [0.0, 1e-9, 1.3, 3.0])
@pytest.mark.parametrize("storage", [None, np.array, csr_array])
def test_a_function_agrees_with_symbols_and_stays_in_bounds(t, storage):
    symbolic = ParametricHamiltonian(small_operator(), {T: (0, 3)})

    def coefficients(x):
        assert 0 <= x[0] <= 3
        return symbolic.coefficients(x)

    jacobian = storage and (lambda x: storage(symbolic.jacobian(x).toarray()))
    family = ParametricHamiltonian.from_function(
        symbolic.paulis, coefficients, {"t": (0, 3)}, jacobian
    )
    assert family.at({"t": t}).equiv(symbolic.at({"t": t}))
    np.testing.assert_allclose(
        family.jacobian([t]).toarray(), symbolic.jacobian([t]).toarray(), atol=1e-8
    )


def test_a_root_may_reach_zero():
    family = ParametricHamiltonian(SparsePauliOp(["Z"], [T**0.5]), {T: (0, 1)})
    assert 1e4 < family.estimate({"0": 5}, {T: 0}).gradient["t"] < np.inf


def test_to_ising_pairs_are_taken_with_their_offset():
    family = ParametricHamiltonian((SparsePauliOp(["ZI"], [2.0]), 7.5))
    assert family.estimate({"10": 3}).value == 5.5


@pytest.mark.parametrize(
    ("labels", "coefficients", "bounds", "message"),
    [
        (["ZY"], [1j], {}, "real"),
        (["Z"], [1j], {}, "real"),
        (["Z"], [T * (1 + 1j)], {T: (0, 1)}, "real"),
        (["Z"], [np.nan], {}, "finite"),
        (["I"], [np.nan], {}, "finite"),
        (["Z"], [T.log()], {T: (-1, 1)}, "finite"),
        (["Z"], [T**0.5], {T: (-1, 1)}, "real and finite"),
        (["Z"], [T.arcsin()], {T: (0, 2)}, "real and finite"),
        (["Z"], [1 / T], {T: (0, 1)}, "finite"),
        (["Z"], [1 / (T - 0.123) ** 2], {T: (0, 1)}, "pole"),
        (["Z"], [T.tan()], {T: (0, 2)}, "pole"),
        (["Z"], [T], {}, "missing for 't'"),
        (["Z"], [T], {T: (0, 1), "s": (0, 1)}, "unknown controls 's'"),
        (["Z"], [T], {T: (1, 0)}, "reversed"),
        (["Z"], [T], {T: (0, np.inf)}, "finite"),
        (["Z"], [T], {T: 3}, r"\(low, high\)"),
        (["Z"], [T], {T: (0, 1), "t": (0, 2)}, "twice"),
        (["Z"], [T], [(0, 1)], "mapping"),
    ],
)
def test_bad_families_are_refused(labels, coefficients, bounds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ParametricHamiltonian(SparsePauliOp(labels, coefficients), bounds)


@pytest.mark.parametrize(
    ("paulis", "function", "jacobian", "message"),
    [
        (["Z", "I"], lambda x: [1.0], None, "each of the 2"),
        (["Z"], lambda x: [1j], None, "real"),
        (["Z"], lambda x: np.log(x - 0.2), None, "finite"),
        (["Z"], lambda x: x, lambda x: np.ones((2, 2)), "shape"),
        (["Z"], lambda x: x, lambda x: [[np.nan]], "finite"),
        (["Q"], lambda x: x, None, "labels of I, X, Y and Z"),
        (["Z", "ZZ"], lambda x: [1, 1], None, "one length"),
        (["Z"], 3, None, "functions"),
    ],
)
def test_bad_functions_are_refused(paulis, function, jacobian, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ParametricHamiltonian.from_function(paulis, function, {"t": (0, 1)}, jacobian)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({}, "value for 't'"),
        ({"t": 1, "s": 1}, "unknown"),
        ({"t": 4}, "bounds"),
        ({"t": "1"}, "real"),
    ],
)
def test_bad_controls_are_refused(controls, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ParametricHamiltonian(small_operator(), {T: (0, 3)}).at(controls)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sense": "up"}, "sense"),
        ({"variables": "abc"}, "4 distinct"),
        ({"variables": "aabc"}, "distinct"),
    ],
)
def test_bad_problems_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        BilevelProblem(ParametricHamiltonian(small_operator(), {T: (0, 3)}), **options)


def test_imaginary_factors_may_cancel():
    operator = SparsePauliOp(["XI"], [T]) @ SparsePauliOp(["YI"], [1j * U])
    assert ParametricHamiltonian(operator, BOUNDS).at({T: 1, U: 0.5}).to_list() == [("ZI", -0.5)]


def test_differences_suit_a_single_precision_function():
    family = ParametricHamiltonian.from_function(
        ["Z"], lambda x: np.float32(100 + x), {"t": (0, 1)}
    )
    assert family.estimate({"0": 2}, {"t": 0.4}).gradient["t"] == pytest.approx(1, abs=0.01)
