"""Decoding: every way of saving gives the same text, and no error quotes the file."""

import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_crid.util.text import read_text

UNICODE = ["utf-8", "utf-8-sig"] + [
    f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "input.txt"

    def read(data, max_bytes=10_000, **options):
        path.write_bytes(data)
        return read_text(path, max_bytes=max_bytes, **options)

    return read


@given(
    st.lists(st.text(st.characters(categories=["L", "N", "P", "S"]), max_size=3), max_size=3),
    st.sampled_from(UNICODE),
    st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
)
def test_unicode_and_line_ends_round_trip(read, lines, encoding, end):
    lines = [f"name = {line}" for line in ["first", *lines]]
    assert read(end.join(lines).encode(encoding)) == "\n".join(lines)


def test_western_code_page_needs_no_option(read):
    text = "Zürich,São Paulo,Besançon,Straße,L’Oréal,5 €,£3,Ålesund,Größe,ação"
    assert read(text.encode("cp1252")) == text


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京", "shift_jis"), ("Zürich", "mac_roman")],
)
def test_other_code_pages_must_be_named(read, word, encoding):
    data = f"a\n{word}".encode(encoding)
    with pytest.raises(ValueError, match=r"line 2: .*name its encoding"):
        read(data)
    assert read(data, encoding=encoding) == f"a\n{word}"


def test_xml_declares_its_encoding(read):
    text = "<?xml version='1.0' encoding='windows-1251'?><a>Москва</a>"
    assert read(text.encode("cp1251")) == read(text.encode("utf-16")) == read(text.encode()) == text


@pytest.mark.parametrize(
    ("start", "options", "cause"),
    [
        (b"PK\x03\x04", {}, "xlsx.*save it as CSV"),
        (b"\x1f\x8b", {}, "gzip"),
        (b"\x00\x01\x02", {}, "binary"),
        (b"\xff", {"encoding": "utf-8"}, "not valid utf-8"),
        (b"", {"encoding": "klingon"}, "one that Python knows"),
        (b"", {"max_bytes": 5}, "at most 5 bytes"),
    ],
)
def test_errors_give_the_cause_and_not_the_content(read, start, options, cause):
    data = start + b"token=hunter2"
    with pytest.raises(ValueError, match=cause) as caught:
        read(data, **options)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    assert caught.value.__context__ is None


def test_a_file_at_the_limit_is_read(read):
    assert read(b"12345", max_bytes=5) == "12345"


def test_folders_and_missing_files(tmp_path):
    with pytest.raises(ValueError, match="got a folder"):
        read_text(tmp_path, max_bytes=10)
    with pytest.raises(FileNotFoundError, match="absent"):
        read_text(tmp_path / "absent", max_bytes=10)
