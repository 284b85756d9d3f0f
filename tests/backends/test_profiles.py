"""Reading backends.toml."""

import json
import sys
import traceback
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_crid.backends.opening import list_profiles, open_backend
from qiskit_crid.backends.profiles import IBMProfile, read_profiles

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "samples" / "backends_v1.toml"
MADE_UP_KEY = "aBcD1_eFgH-" * 4


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        path = tmp_path / "profiles.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_profiles(path)

    return read_content


def test_the_shipped_file_says_what_is_built_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(read_profiles(None)) == ["aer", "aer-mps", "fast", "noisy", "ibm"]
    assert read_profiles(ROOT / "backends.toml") == read_profiles(None)


def test_the_sample_of_version_one_reads():
    profiles = read_profiles(SAMPLE)
    assert (profiles["noisy"].device, profiles["noisy"].layout[0]) == ("fake_nairobi", 6)
    lab = profiles["lab"]
    assert (lab.device, lab.mode, lab.max_qpu_seconds) == ("ibm_fez", "batch", 90.5)
    assert lab.sampler_options() == {
        "environment": {"job_tags": ["bilevel", "trial 2"]},
        "dynamical_decoupling": {"enable": True, "sequence_type": "XY4"},
        "twirling": {"enable_gates": False, "enable_measure": True},
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(read, encoding, newline):
    text = SAMPLE.read_text(encoding="utf-8").replace("\n", newline)
    assert read(text.encode(encoding)) == read_profiles(SAMPLE)


def test_the_working_folders_file_is_found_and_listed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("backends.toml").write_text(
        '[ibm]\nmax_qpu_seconds = 60\n[aer-mps]\nkind = "fast"\n'
        '[mine]\nkind = "aer"\ndescription = "two\\nlines"'
    )
    listed = dict(list_profiles())
    assert listed["ibm"] == "IBM Quantum: least busy device, job mode, cap 60 QPU s"
    assert listed["aer-mps"] == listed["fast"]
    assert listed["mine"] == "two lines"


def test_a_named_file_must_exist(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"mine\.toml"):
        open_backend("aer", "mine.toml").__enter__()


def test_wrong_names_get_a_suggestion(profile):
    with pytest.raises(ValueError, match="did you mean 'noisy'"):
        open_backend("noise", SAMPLE).__enter__()
    with pytest.raises(ValueError, match="such as fake_nairobi"):
        profile("noisy", device="FakeNairobiV2").__enter__()


def test_a_missing_client_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    with pytest.raises(ImportError, match=r"extra 'ibm'.*pip install .qiskit-ibm-runtime"):
        open_backend("ibm", SAMPLE).__enter__()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[ibm]\noptimisation_level = 1", r"\[ibm\]: unknown key .* mean 'optimization_level'"),
        ("[ibm]\nbackend = 'ibm_fez'", "did you mean 'device'"),
        ("[ibm]\nzzz = 1", "choose from kind, description"),
        ("[aer]\nmode = 'job'", "belongs to kind 'ibm'"),
        ("[mine]\ndevice = 'ibm_fez'", "kind must be one of aer, fast, fake, ibm, got none"),
        ("[ibm]\nmode = 'sessions'", "mode must be 'job', 'batch' or 'session', got 'sessions'"),
        ("[ibm]\noptimization_level = 4", "must be less than or equal to 3, got 4"),
        ("[ibm]\noptimization_level = true", "must be a valid integer"),
        ("[ibm]\nmax_qpu_seconds = 0", "must be greater than 0"),
        ("[ibm]\nmax_qpu_seconds = nan", "must be a finite number"),
        ("[ibm]\nlayout = [1, 1]", "layout must name each qubit once"),
        ("[ibm]\ntags = 'one'", "tags must be a valid list"),
        ("[ibm]\ntwirling = true\nfractional_gates = true", "cannot be twirled"),
        ("mode = 'job'", "under a profile's heading"),
        ("version = 2", "format version 2, and this release reads up to 1"),
        ("[ibm]\n\nmode = job", "valid TOML.*line 3"),
        ("[ibm]\nmode = “job”", "curly quotes"),
        pytest.param("a = " + "[" * 5000, "valid TOML", id="deep"),
        pytest.param("#" * 300_000, "too large", id="large"),
    ],
)
def test_mistakes_are_named(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "[ibm]\ntoken = 'hunter2'",
        "QISKIT_IBM_TOKEN = 'hunter2'",
        "[other.login]\nApiKey = 'hunter2'",
        "[ibm]\ntoken = hunter2",
        f"[ibm]\naccount = '{MADE_UP_KEY}'",
        f"[ibm]\ntags = ['{MADE_UP_KEY}']",
        f"[ibm]\n{MADE_UP_KEY} = 1",
        f"[{MADE_UP_KEY}]\n[{MADE_UP_KEY}]",
    ],
)
def test_a_token_is_refused_and_never_echoed(read, text):
    with pytest.raises(ValueError, match=r"no token|valid TOML") as caught:
        read(text)
    shown = "".join(traceback.format_exception(caught.value))
    assert "hunter2" not in shown and MADE_UP_KEY not in shown
    assert caught.value.__context__ is None


_SCALARS = st.booleans() | st.integers(-2, 5) | st.sampled_from(["", "job", "XX", "aer", 0.5])


@given(
    st.dictionaries(
        st.sampled_from(list(IBMProfile.model_fields)), _SCALARS | st.lists(_SCALARS), max_size=3
    )
)
def test_any_table_is_read_as_written_or_refused_in_one_line(tmp_path_factory, table):
    path = tmp_path_factory.getbasetemp() / "generated.toml"
    path.write_text("[ibm]\n" + "\n".join(f"{k} = {json.dumps(v)}" for k, v in table.items()))
    try:
        profile = read_profiles(path)["ibm"]
    except ValueError as error:
        assert str(error).startswith(f"{path}, [ibm]: ") and "\n" not in str(error)
    else:
        assert {key: getattr(profile, key) for key in table} == table
