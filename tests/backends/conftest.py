"""Fixtures that point IBM's real client at a server on loopback."""

import json

import pytest

from qiskit_crid.backends.ibm import adapter as ibm_adapter
from qiskit_crid.backends.opening import open_backend


@pytest.fixture(scope="module")
def loopback():
    from ibm_loopback import Loopback

    with Loopback() as server:
        yield server
        server.shutdown()


@pytest.fixture
def pauses(monkeypatch):
    """The pauses that the adapter asked for. None is really taken."""
    asked = []
    monkeypatch.setattr(ibm_adapter, "sleep", asked.append)
    return asked


@pytest.fixture
def cloud(loopback, pauses, monkeypatch):
    """A fresh state of the loopback server, with IBM's client pointed at it."""
    loopback.state = type(loopback.state)()
    for name, value in loopback.environment().items():
        monkeypatch.setenv(name, value)
    return loopback.state


@pytest.fixture
def profile(tmp_path):
    """Opens a built-in profile with some keys changed in a file."""

    def open_changed(name, **settings):
        lines = [f"[{name}]", *(f"{key} = {json.dumps(v)}" for key, v in settings.items())]
        path = tmp_path / "backends.toml"
        path.write_text("\n".join(lines))
        return open_backend(name, path)

    return open_changed
