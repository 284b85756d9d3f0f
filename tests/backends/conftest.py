"""Fixtures that point IBM's real client at a server on loopback."""

import copy
import json

import pytest
from backend_problems import lopsided

from qiskit_crid import BilevelOptimizer
from qiskit_crid.backends import clock
from qiskit_crid.backends.opening import open_backend


@pytest.fixture(scope="module")
def loopback():
    from ibm_loopback import Loopback

    with Loopback() as server:
        yield server
        server.shutdown()


@pytest.fixture
def pauses(monkeypatch):
    """The pauses that were asked for. None is really taken, but each moves the clock."""
    asked = []
    monkeypatch.setattr(clock, "sleep", lambda seconds: seconds and asked.append(seconds))
    monkeypatch.setattr(clock, "time", lambda: 1e9 + sum(asked))
    return asked


@pytest.fixture
def cloud(loopback, pauses, monkeypatch):
    """A fresh state of the loopback server, with IBM's client pointed at it."""
    loopback.state = type(loopback.state)()
    copies = {name: copy.copy(device) for name, device in loopback.devices.items()}
    monkeypatch.setattr(loopback, "devices", copies)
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


@pytest.fixture
def paid(cloud, profile, tmp_path):
    """A checkpointed run on the `ibm` profile, on a server that returns random bits."""
    cloud.execute = False

    def run(changes=(), **settings):
        options = {"shots": 64, "seed": 2, "mitigate_readout": False}
        limits = {"budget": 60, "max_jobs": 4, "checkpoint": tmp_path / "run.journal"}
        for name, value in dict(changes).items():
            (options if name in options else limits)[name] = value
        with profile("ibm", **settings) as backend:
            return BilevelOptimizer(backend.sampler, **options).run(lopsided(3), **limits)

    return run
