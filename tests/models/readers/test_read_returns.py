"""Returns files, checked against the statistics module."""

import dataclasses
import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_crid.models.readers import Returns, looks_like_returns, read_returns

SERIES = [[0.01, -0.02, 0.04], [0.025, 0.0, -0.015]]
OR_LIBRARY = " 2\n .01 .1\n -.02 .2\n 1 1 1.0\n 1 2 .5\n 2 2 1.0\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("returns") / "input"


@pytest.fixture(scope="module")
def read(path):
    def read(text, saved_as="utf-8", **options):
        path.write_bytes(text.encode(saved_as))
        return read_returns(path, **options)

    return read


def assert_moments(returns, series):
    covariance = [[statistics.covariance(a, b) for b in series] for a in series]
    np.testing.assert_allclose(returns.means, [statistics.mean(a) for a in series], atol=1e-15)
    np.testing.assert_allclose(returns.covariance, covariance, atol=1e-15)


INDICES = {
    None: None,
    "Date": "2024-01-{:02}",
    "": "{}",
    "Tag": "{}.1.2024",
    "YEAR": "20{:02}",
    "Month": "2024.{:02}",
    "When": "Week {}",
}


@pytest.mark.filterwarnings("ignore:.*never vary")
@settings(max_examples=80)
@given(
    st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.integers(-3000, 3000), min_size=width, max_size=width),
            min_size=2,
            max_size=6,
        )
    ),
    st.sampled_from(list(INDICES)),
    st.sampled_from(",;\t"),
    st.booleans(),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_tables_round_trip(read, basis_points, index, delimiter, percent, encoding):
    names = ["Nestlé", "T", "DAY", "NA"][: len(basis_points[0])]
    rows = [names] + [
        [f"{value / 100}%" if percent else f"{value / 10_000}" for value in row]
        for row in basis_points
    ]
    if delimiter == ";" and (len(names) > 1 or index is not None):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if index is not None:
        rows = [[INDICES[index].format(n) if n else index, *row] for n, row in enumerate(rows)]
    returns = read("\r\n".join(map(delimiter.join, rows)), encoding)
    assert returns.assets == tuple(names)
    assert_moments(returns, (np.array(basis_points).T / 10_000).tolist())


@pytest.mark.parametrize(
    ("text", "assets"),
    [
        ("A B\n.01 .025\n-.02 0\n.04 -.015", ("A", "B")),
        ("A B\n0,01 0,025\n-0,02 0\n0,04 -0,015", ("A", "B")),
        (
            "Fund returns,,\n\n# note\nDate,A,B\nJan,1%,2.5%\n,,\nFeb,(2%),0\nMar,4%,−1.5%",
            ("A", "B"),
        ),
        ("A (%),B [%]\n1,2.5\n-2,0\n4,-1.5", ("A", "B")),
        ('"A","B"\n"1",.01,.025\n"2",-.02,0\n"3",.04,-.015', ("A", "B")),
        ("#,A,B\n1,.01,.025\n2,-.02,0\n3,.04,-.015", ("A", "B")),
        ("A,B,Date\n.01,.025,45322\n-.02,0,45351\n.04,-.015,45382", ("A", "B")),
        ("Date,7203,6758\n202401,.01,.025\n202402,-.02,0\n202403,.04,-.015", (7203, 6758)),
        ("0700,0005\n.01,.025\n-.02,0\n.04,-.015", ("0700", "0005")),
        (",0,1\n0,.01,.025\n1,-.02,0\n2,.04,-.015", (0, 1)),
        ("1,2\n.01,.025\n-.02,0\n.04,-.015", (1, 2)),
        ("U,V\n.01,.025\n-.02,0\n.04,-.015", ("U", "V")),
        ("Ticker,A,B\nDate,,\n2024-01,.01,.025\n2024-02,-.02,0\n2024-03,.04,-.015", ("A", "B")),
        ("A,500\n.01,.025\n-.02,0\n.04,-.015", ("A", "500")),
        (".01,.025\n-.02,0\n.04,-.015", (1, 2)),
        ("My returns\n2024-01,.01,.025\n2024-02,-.02,0\n2024-03,.04,-.015", (1, 2)),
    ],
)
def test_untidy_tables(read, path, text, assets):
    returns = read(text)
    assert returns.assets == assets
    assert_moments(returns, SERIES)
    assert looks_like_returns(path)


def test_percent_settles_bare_numbers(read):
    text = "A,B\n1,2.5\n-2,0\n4,-1.5"
    with pytest.raises(ValueError, match=r"line 3: .*'A'.*percentages"):
        read(text)
    assert_moments(read(text, percent=True), SERIES)
    assert read(text, percent=False).means[0] == 1


@pytest.mark.parametrize(
    "text", [OR_LIBRARY, "Two assets\n" + OR_LIBRARY.replace("1.0", "1").replace(".", "0,")]
)
def test_or_library(read, path, text):
    returns = read(text)
    assert (returns.assets, returns.means.tolist()) == ((1, 2), [0.01, -0.02])
    np.testing.assert_allclose(returns.covariance, [[0.01, 0.01], [0.01, 0.04]])
    assert looks_like_returns(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,B\n.1,.2", "at least 2 periods"),
        ("A,B\n.1,.2\n.1,\n.2,.1", "line 3: .*'B' is missing"),
        ("A,B\n.1,.2\n#N/A,.1\n.2,.1", "line 3: .*'A' is missing"),
        ("Date,A,B\nJan,.1,.2\nFeb,,\nMar,.2,.1", "line 3: .*'A' is missing for 'Feb'"),
        ("A,B\n.1,.2\n-99.99,.1\n.2,.1", "line 3: .*missing"),
        ("A,B\n.1,.2\ninf,.1\n.2,.1", "line 3: .*finite number, got 'inf'"),
        ("A,B\n.1,oops\n.1,.1\n.2,.1", "line 2: .*got 'oops'"),
        ("A,B\n1%,2%\n1,3%", "line 3: .*% sign"),
        ("A\n1,5%\n2,3%", "line 2: .*decimal comma"),
        ("A,B\n0,1,0,2\n0,2,0,1", "decimal comma"),
        ("Date,A,B\n2024-01,101.5,20\n2024-02,103.2,21", "at least 3 periods.*prices"),
        ("A,B\n1.01,0.98\n0.99,1.02\n1.03,1", "line 2: .*prices or gross returns"),
        ("A,B\n$10.50,$3\n-$11.25,$4", "line 2: .*not a price"),
        ("asset,return,risk\nA,.1,.2\nB,.2,.1", "line 1: .*column for each asset"),
        ("A,B\n1,2\n.1,.2\n.2,.3\n.2,x", "line 5: .*'B'"),
        ("A,A\n.1,.2\n.2,.1", "line 1: .*two of 'A'"),
        ("A,,C\n.1,.2,.3\n.2,.1,.3", "line 1: column 2"),
        ("Date,A\nJan,.1\nFeb,.2\nAverage,.15", "line 4: .*'Average'"),
        ("Asset,2024-01,2024-02\nA,.1,.2\nB,.2,.1", "line 1: .*column for each asset"),
        (",A,B\nA,.1,.02\nB,.02,.1", "line 1: .*covariance"),
        ("source,target,weight\n1,2,.1\n2,3,.2", "graph"),
        ("p edge 2 1\ne 1 2", "graph"),
        (OR_LIBRARY.replace(" 1 2 .5\n 2 2 1.0\n", ""), "line 4: .*assets 1 and 2.*cut short"),
        (OR_LIBRARY.replace(" 2\n", " 3\n", 1), "line 1: .*announces 3 assets"),
        (OR_LIBRARY.replace(" 2\n", " 99999999\n", 1), "line 1: .*at most 1,000 assets"),
        (OR_LIBRARY.replace(".5", "1.5"), "line 5: .*from -1 to 1"),
        (OR_LIBRARY.replace(" .2", " -.2"), "line 3: .*at least 0"),
        (OR_LIBRARY.replace("1 2 .5", "1 3 .5"), "line 5: .*from 1 to 2"),
        (OR_LIBRARY + "2 1 .4", "line 7: .*as given earlier"),
        ("3\n.1 .1\n.1 .1\n.1 .1\n1 2 .9\n1 3 .9\n2 3 -.9", "negative variance"),
    ],
)
def test_refusals_name_file_line_and_cause(read, path, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(text)
    assert str(caught.value).startswith(str(path))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date,A,B\n2024-01-31,101,20\n2024-02-29,103,21", True),
        ("A,B\n.1,\n.2,.1", True),
        ("a,b,0.5\nb,c,0.25", False),
        ("1 2 0.5\n2 3 0.25", False),
        ("3\n1 2\n2 3", False),
        ("\0\1", False),
    ],
)
def test_looks_like_returns(path, text, expected):
    path.write_text(text)
    assert looks_like_returns(path) is expected


def test_returns_is_frozen_and_checks_itself():
    returns = Returns(("A",), [0.1], [[0.2]])
    with pytest.raises(dataclasses.FrozenInstanceError):
        returns.assets = ()
    with pytest.raises(ValueError, match="read-only"):
        returns.means[0] = 1
    with pytest.raises(ValueError, match="covariance must have shape"):
        Returns(("A",), [0.1], [0.2])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=100)
@given(
    st.sampled_from([OR_LIBRARY, "Date,A,B\n2024-01,.01,2%\n2024-02,-.02,0\n2024-03,.04,1%"]),
    st.integers(0, 55),
    st.integers(0, 20),
    st.text('\n\t ,;"#%()-.09e²', max_size=3),
)
def test_damaged_files_give_returns_or_a_located_error(read, path, text, start, cut, damage):
    try:
        returns = read(text[:start] + damage + text[start + cut :])
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.allclose(returns.covariance, returns.covariance.T)
        assert (np.diag(returns.covariance) >= 0).all()
