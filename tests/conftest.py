"""Settings that every test shares: seeded, off the network, and away from real IBM accounts."""

import atexit
import os
import re
import runpy
import shutil
import signal
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

OFFLINE = Path(__file__).parent / "backends" / "offline"
# A proxy on loopback would carry requests past the guard.
HIDDEN_VARIABLES = re.compile(r"QISKIT_IBM_.*|QISKIT_FUNCTIONS_.*|IBM_.*|IAM_URL|.*_PROXY", re.I)
USERS_ENVIRONMENT = dict(os.environ)


def isolate():
    """Done on import, because IBM's client works out where accounts are saved on its import."""
    for name in filter(HIDDEN_VARIABLES.fullmatch, list(os.environ)):
        del os.environ[name]
    # Font caches take seconds to rebuild, and hold no account.
    os.environ.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))
    home = tempfile.mkdtemp(prefix="qiskit-crid-home-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    search_path = os.pathsep.join(filter(None, [str(OFFLINE), os.environ.get("PYTHONPATH")]))
    os.environ.update(HOME=home, USERPROFILE=home, PYTHONPATH=search_path, NO_PROXY="*")
    runpy.run_path(str(OFFLINE / "network_guard.py"))["install"]()


isolate()


@pytest.fixture(autouse=True, scope="session")
def answer_ctrl_c():
    """A shell starts background commands with Ctrl-C ignored, which hangs tests that press it.

    With a handler here, the processes that tests start answer it too.
    """
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption(
        "--ibm-profile",
        metavar="NAME",
        help="run the smoke test on this profile of backends.toml; it spends real QPU time",
    )


@pytest.fixture
def users_environment():
    """The environment before isolation, for the smoke test's own process alone."""
    return dict(USERS_ENVIRONMENT)
