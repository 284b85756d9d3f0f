"""For someone with an account: run this file with `pytest -s --ibm-profile ibm`."""

import subprocess
import sys

import pytest
import smoke_run


def test_a_small_run_on_a_real_device(request, users_environment, tmp_path):
    profile = request.config.getoption("--ibm-profile")
    if profile is None:
        pytest.skip("spends QPU time: opt in with --ibm-profile NAME")
    # Only this child gets the user's home folder and network; the test process stays guarded.
    command = [sys.executable, smoke_run.__file__, profile, tmp_path / "smoke.journal"]
    assert subprocess.run(command, env=users_environment).returncode == 0


def test_the_smoke_run_passes_on_the_loopback_server(cloud, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    smoke_run.smoke("ibm", "smoke.journal")
    assert len(cloud.jobs) == 3
