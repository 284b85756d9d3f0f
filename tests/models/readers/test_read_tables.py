"""Prices and returns as vendors write them, checked against pandas."""

import warnings

import numpy as np
import pandas as pd
import pytest

from qiskit_crid.models import read_returns
from qiskit_crid.models.readers import looks_like_returns

DATES = pd.date_range("2023-12-28", periods=8, name="Date")
STEPS = np.random.default_rng(0).normal(1, 0.03, (8, 3))
PRICES = pd.DataFrame(100 * STEPS.cumprod(axis=0), DATES, ["LOW", "OPEN", "T"]).round(2)
RETURNS = PRICES.pct_change()
CLEAN = RETURNS.dropna()
FIELDS = pd.concat(
    {"Adj Close": PRICES, "Close": PRICES + 7, "Volume": PRICES * 0},
    axis=1,
    names=["Price", "Ticker"],
)


def long(frame, name):
    return frame.rename_axis(columns="Ticker").stack().rename(name).reset_index()


@pytest.fixture
def check(write):
    def check(text, expected, *notes, **options):
        path = write(text)
        with warnings.catch_warnings(record=True, action="always") as caught:
            returns = read_returns(path, **options)
        assert len(caught) == len(notes), [str(one.message) for one in caught]
        assert all(note in str(one.message) for note, one in zip(notes, caught, strict=True))
        assert list(returns.assets) == list(expected.columns)
        np.testing.assert_allclose(returns.means, expected.mean(), atol=1e-12)
        np.testing.assert_allclose(returns.covariance, expected.cov(), atol=1e-12)
        assert looks_like_returns(path)

    return check


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%b %d, %Y", "%Y-%m-%d %H:%M:%S-05:00"]
)
def test_prices_in_either_order(check, form, step):
    check(PRICES[::step].to_csv(date_format=form), CLEAN, "as prices")


def test_prices_need_no_warning_once_stated(check):
    check(PRICES.sample(frac=1, random_state=0).map("${}".format).to_csv(), CLEAN, prices=True)


def test_prices_without_dates(check):
    check(PRICES.to_csv(index=False), CLEAN, "first as the oldest", prices=True)


@pytest.mark.parametrize(
    "text",
    [
        FIELDS.to_csv(),
        FIELDS.swaplevel(axis=1).sort_index(axis=1).to_csv(),
        FIELDS.to_csv().replace("Adj Close,Adj Close,Adj Close", "Adj Close,,"),
        FIELDS.set_axis([f"{asset}.{field}" for field, asset in FIELDS], axis=1).to_csv(),
        FIELDS.stack().to_csv(),
    ],
    ids=["by field", "by ticker", "merged", "flat", "stacked"],
)
def test_the_adjusted_close_is_chosen(check, text):
    check(text, CLEAN, "'Adj Close'", "as prices")


def test_one_assets_fields(check):
    one = FIELDS.xs("T", axis=1, level="Ticker").drop(columns="Adj Close")
    check(one.to_csv(), one[["Close"]].pct_change(), "'Close' columns", prices=True)


@pytest.mark.parametrize(
    "text",
    [
        RETURNS.to_csv(),
        long(CLEAN, "Return").to_csv(index=False),
        long(CLEAN, "Return").to_csv(),
        long(CLEAN, "r")[["Ticker", "Date", "r"]].sort_values("Ticker").to_csv(index=False),
        long(100 * CLEAN, "Return (%)").to_csv(index=False, date_format="%Y%m%d"),
        long(CLEAN, "Return").to_csv(index=False, header=False),
    ],
    ids=["blank first row", "long", "indexed", "by ticker", "percent", "no header"],
)
def test_tables_that_equal_the_clean_one(check, text):
    check(text, CLEAN)


def test_assets_listed_late_or_delisted(check):
    gaps = CLEAN.copy()
    gaps.iloc[:2, 0] = gaps.iloc[-1, 1] = np.nan
    note = "'LOW', 'OPEN' are missing, so kept the 4 of 7"
    check(gaps.to_csv(), gaps.dropna(), note)
    check(gaps.to_csv(na_rep="-99.99"), gaps.dropna(), note)
    by_ticker = long(gaps, "Return").dropna().sort_values(["Ticker", "Date"]).to_csv(index=False)
    check(by_ticker, gaps.dropna(), note)
    check(gaps.to_csv(), gaps[["T"]], columns=["T"])
    check(by_ticker, gaps[["T", "OPEN"]].dropna(), "6 of 7", columns=["T", "OPEN"])


def test_a_price_may_skip_a_holiday(check):
    gaps = PRICES.copy()
    gaps.iloc[3, 1] = np.nan
    check(gaps.to_csv(), gaps.dropna().pct_change(), "7 of 8", prices=True)


MONTHS = ",Mkt-RF,RF\n202401,   2.00,   0.40\n202402,  -1.00,   0.50\n202403,   0.30,   0.20\n"
YEARS = ",Mkt-RF,RF\n  2023,  -3.00,   1.00\n  2024,  -1.00,   2.00\n"
FACTORS = pd.DataFrame({"Mkt-RF": [0.02, -0.01, 0.003], "RF": [0.004, 0.005, 0.002]})


@pytest.mark.parametrize(
    "rest",
    [
        " Annual Factors: January-December\n" + YEARS,
        YEARS,
        "Equal weights\n" + MONTHS,
        ",A,B,C\n202401,1.0,2.0,3.0",
        "Source: a made-up index",
    ],
)
def test_only_the_first_table_is_read(check, rest):
    check(f"{MONTHS}\n{rest}", FACTORS, "line 6: read only the first table", percent=True)


def test_frenchs_files_as_downloaded(check):
    head = "This file was made using the 202412 CRSP database.\nThe bill is from A and B, Inc.\n\n"
    text = f"{head}{MONTHS}\n Annual Factors\n{YEARS}\nCopyright 2024 Kenneth R. French\n"
    check(text, FACTORS, "first table", "as percentages")


def test_a_column_of_ones_is_blamed_itself(write, check):
    text = CLEAN.assign(const=1).to_csv()
    with pytest.raises(
        ValueError, match=r"'const'.*not returns like the other.*columns="
    ) as caught:
        read_returns(write(text))
    assert "percent=True" not in str(caught.value)
    check(text, CLEAN, columns=list(CLEAN))
    check(text, CLEAN.assign(const=1), "'const' never vary", percent=False)


def test_remarks_and_repeated_dates_are_mentioned(check):
    check(CLEAN.assign(Remarks="checked").to_csv(), CLEAN, "left out the words under 'Remarks'")
    twice = pd.concat([CLEAN, CLEAN[:1]])
    check(twice.to_csv(), twice, "line 9: '2023-12-29' comes again")


def test_columns_of_an_or_library_file(write):
    returns = read_returns(write("2\n.01 .1\n-.02 .2\n1 2 .5\n"), columns=[2])
    assert (returns.assets, returns.means[0]) == ((2,), -0.02)
    assert returns.covariance == pytest.approx(0.04)


REFUSALS = [
    ("Year,Month,A\n2024,1,5\n2024,2,6\nTotal,3,11\n", {"prices": True}, "labelled 'Total'"),
    (PRICES.assign(Score=[1, 5] * 4).to_csv(), {}, "except for 'Score'"),
    (pd.concat([PRICES, PRICES[:1]]).to_csv(), {}, "line 10: .*twice"),
    (CLEAN.to_csv(), {"prices": True}, "must be a price above 0"),
    (PRICES.to_csv(), {"percent": True}, "look like prices"),
    ("A,B\n1.5,2.5\n3.5,1.5\n0.9,4", {}, "jump too much for prices"),
    (CLEAN.assign(New=np.nan).to_csv(), {}, "'New' is missing in every period"),
    (CLEAN.to_csv(), {"columns": ["t"]}, "some of 'LOW', 'OPEN', 'T', got 't'"),
    (CLEAN.to_csv(), {"columns": ["T", "T"]}, "distinct names"),
    (CLEAN.to_csv(), {"prices": True, "percent": True}, "cannot go with"),
    (long(CLEAN, "r").drop(7).to_csv(index=False), {}, "'OPEN' is missing for '2023-12-31'"),
    (long(CLEAN, "r").iloc[[0, 1, 2, 1]].to_csv(index=False), {}, "line 5: .*on line 3"),
    (long(CLEAN, "r").assign(s=0.1).to_csv(index=False), {}, "called 'return' or 'price'"),
    (CLEAN.cov().to_csv(), {}, "covariance matrix"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSALS, ids=[m for *_, m in REFUSALS])
def test_refusals(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_returns(write(text), **options)


@pytest.mark.parametrize(
    "periods",
    [
        {"open_time": DATES.as_unit("ms").asi8},
        {"Kline": DATES.as_unit("s").asi8},
        {"Year": DATES.year, "Month": DATES.month, "Day": DATES.day},
        {"Day": DATES.day * 1.0, "Month": DATES.month * 1.0, "Year": DATES.year * 1.0},
        {
            "Date": ["2024-01-02"] * 4 + ["2024-01-03"] * 4,
            "Time": ["9:30", "10:30", "11:30", "12:30"] * 2,
        },
    ],
    ids=["milliseconds", "seconds", "three columns", "day first", "two columns"],
)
def test_no_part_of_a_date_becomes_an_asset(check, periods):
    table = pd.concat([pd.DataFrame(periods), PRICES.reset_index(drop=True)], axis=1)
    check(table[::-1].to_csv(index=False), CLEAN, prices=True)


VOLUMES = [120_000, 145_000, 99_000, 160_000, 131_000, 0, 118_000, 171_000]


@pytest.mark.parametrize("name", ["T_Volume", "Umsatz"])
def test_a_volume_is_no_asset_whatever_its_heading(check, name):
    check(PRICES.assign(**{name: VOLUMES}).to_csv(), CLEAN, f"left out '{name}'", prices=True)
    check(CLEAN.assign(**{name: VOLUMES[1:]}).to_csv(), CLEAN, f"left out '{name}'")


def bars(close):
    opening = close.shift(fill_value=close.iloc[0]) + 0.1
    both = pd.concat([opening, close], axis=1)
    high, low = both.max(axis=1) + 0.5, both.min(axis=1) - 0.4
    fields = {"o": opening, "h": high, "l": low, "c": close, "v": VOLUMES}
    return pd.DataFrame(fields).round(2).add_prefix(f"{close.name}~")


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("order", ["ohlcv", "cohlv", "cvohl", "lhoc"])
def test_the_close_is_told_by_its_numbers(check, order, step):
    table = bars(PRICES["T"])[[f"T~{field}" for field in order]]
    check(table[::step].to_csv(), table[["T~c"]].pct_change(), "close under 'T~c'", prices=True)


def test_the_close_of_each_of_several_assets(check):
    table = pd.concat([bars(PRICES[name]) for name in PRICES], axis=1)
    check(table.to_csv(), CLEAN.add_suffix("~c"), "close under", prices=True)
    check(table.to_csv(), table[["T~h"]].pct_change(), columns=["T~h"], prices=True)


def test_assets_whose_prices_stay_in_order_are_no_highs_and_lows(check):
    table = PRICES.assign(U=PRICES["T"] + 0.5, LOW=PRICES["LOW"] / 2, OPEN=PRICES["OPEN"] * 2)
    check(table.to_csv(), table.pct_change(), prices=True)
