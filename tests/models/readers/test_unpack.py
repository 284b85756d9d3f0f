"""Archives and workbooks read as their content does, within the limit on unpacked data."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import pytest

from qiskit_crid.models import read_graph, read_problem, read_returns

EDGES = b"source,target,weight\na,b,1.234\nb,c,2\n"
EXPECTED = [("a", "b", 1.234), ("b", "c", 2)]
SCHEMAS = "http://schemas.openxmlformats.org"


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def cell(address, value):
    if isinstance(value, bytes):
        return f'<c r="{address}"{value.decode()}</c>'
    return f'<c r="{address}" t="{"str" if isinstance(value, str) else "n"}"><v>{value}</v></c>'


def workbook(settings="", /, **sheets):
    """The least that makes an .xlsx file, from each sheet's cells by address. Bytes are XML."""
    relations = f"{SCHEMAS}/officeDocument/2006/relationships"
    parts, listed, links = {}, "", ""
    for n, (name, cells) in enumerate(sheets.items(), start=1):
        listed += f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>'
        target = f"worksheets/{n}.xml"
        links += f'<Relationship Id="r{n}" Type="{relations}/worksheet" Target="{target}"/>'
        rows = "".join(f"<row>{cell(*pair)}</row>" for pair in cells.items())
        parts[f"xl/{target}"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    book = f'<workbook xmlns:r="{relations}"><sheets>{listed}</sheets>{settings}</workbook>'
    root = f'<Relationship Id="r" Type="{relations}/officeDocument" Target="xl/workbook.xml"/>'
    for name, content in (("xl/_rels/workbook.xml.rels", links), ("_rels/.rels", root)):
        parts[name] = f"<Relationships>{content}</Relationships>"
    return zipped(parts | {"xl/workbook.xml": book})


def cells(*rows):
    return {f"{'BCD'[j]}{i}": v for i, row in enumerate(rows, start=3) for j, v in enumerate(row)}


PACKERS = [gzip.compress, lzma.compress, bz2.compress, lambda data: zipped({"data.csv": data})]
packers = pytest.mark.parametrize("pack", PACKERS, ids=["gzip", "xz", "bz2", "zip"])
ROADS = cells(("source", "target", "weight"), *EXPECTED)


@packers
def test_every_reader_unpacks(write, pack):
    assert list(read_graph(write(pack(EDGES))).edges(data="weight")) == EXPECTED
    assert read_problem(write(pack(b"Minimize\n obj: a\nBinary\n a\nEnd"))).variables == ("a",)
    assert read_returns(write(pack("É\n.25\n-.25".encode("utf-16")))).assets == ("É",)


@packers
def test_the_limit_applies_to_the_unpacked_data(write, monkeypatch, pack):
    monkeypatch.setattr("qiskit_crid.models.readers.unpack.MAX_BYTES", 1000)
    assert len(read_graph(write(pack(EDGES.ljust(1000))))) == 3
    with pytest.raises(ValueError, match="unpacked, it must be at most 1,000 bytes"):
        read_graph(write(pack(EDGES.ljust(1001))))


@packers
def test_an_archive_cut_short(write, pack):
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_graph(write(pack(EDGES)[:-9]))


def test_sheets(write):
    fund = cells(("Fund, A", 7203), (0.25, "1,5%"), (-0.125, "2,5%"))
    path = write(workbook(Empty={}, Roads=ROADS, Funds=fund))
    with pytest.warns(UserWarning, match="read the sheet 'Roads', not 'Funds'"):
        assert list(read_graph(path).edges(data="weight")) == EXPECTED
    returns = read_returns(path, sheet="Funds")
    assert returns.assets == ("Fund, A", "7203")
    assert returns.means == pytest.approx([0.0625, 0.02])


@pytest.mark.parametrize(
    ("content", "sheet", "message"),
    [
        (workbook(Roads=ROADS), "roads", "one of 'Roads', got 'roads'"),
        (workbook(Roads=ROADS | {"D5": "oops!"}), None, "line 5: cannot read weight"),
        (workbook(Roads=ROADS | {"XFD1048576": 1}), None, "at most 4,000,000 cells"),
        (workbook(Empty={}), None, "empty"),
        (zipped({"xl/workbook.xml": "<"}), None, "damaged"),
        (zipped({"a.csv": EDGES, "b.csv": EDGES}), None, "one file, got 'a.csv', 'b.csv'"),
        (EDGES, "Roads", "this is not one"),
    ],
    ids=["name", "line", "extent", "empty", "damaged", "two files", "text"],
)
def test_refusals(write, content, sheet, message):
    with pytest.raises(ValueError, match=message):
        read_graph(write(content), sheet=sheet)


UNCALCULATED = '<calcPr fullCalcOnLoad="1"/>'


@pytest.mark.parametrize(("settings", "stored"), [(UNCALCULATED, b"<v>0</v>"), ("", b"<v/>")])
def test_formulas_that_were_never_calculated_are_refused(write, settings, stored):
    content = workbook(settings, Good=ROADS, Bad=ROADS | {"D5": b"><f>1+1</f>" + stored})
    assert list(read_graph(write(content), sheet="Good").edges(data="weight")) == EXPECTED
    with pytest.raises(ValueError, match=r"formulas in 'D5'.*never calculated"):
        read_graph(write(content), sheet="Bad")


def test_calculated_formulas_are_read(write):
    roads = ROADS | {"D4": b"><f>1-1</f><v>0</v>", "D5": b"><f>1+1</f><v>2</v>"}
    expected = [("a", "b", 0), ("b", "c", 2)]
    assert list(read_graph(write(workbook(Roads=roads))).edges(data="weight")) == expected
    with pytest.warns(UserWarning, match="'D4' hold 0 or nothing"):
        read_graph(write(workbook(UNCALCULATED, Roads=roads)))


def test_a_workbook_needs_the_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match="excel"):
        read_graph(write(workbook(Roads=ROADS)))
