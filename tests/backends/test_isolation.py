"""The suite's own guard. Addresses are only handed to the hook: no socket is aimed at them."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from offline.network_guard import NetworkRefusedError, refuse_outside


@pytest.mark.parametrize("host", ["192.0.2.1", "2001:db8::1", "example.invalid", b"192.0.2.1"])
def test_other_machines_are_refused(host):
    with pytest.raises(NetworkRefusedError):
        refuse_outside("socket.connect", (None, (host, 443)))
    with pytest.raises(NetworkRefusedError):
        refuse_outside("socket.getaddrinfo", (host, 443, 0, 0, 0))


def test_loopback_works():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        with socket.create_connection(("localhost", port)) as client:
            assert client.getpeername() == ("127.0.0.1", port)


def test_this_process_and_its_children_carry_the_hook():
    with pytest.raises(OSError, match="loopback only"):
        sys.audit("socket.connect", None, ("192.0.2.1", 443))
    code = "import sys; sys.audit('socket.connect', None, ('192.0.2.1', 443))"
    child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "loopback only" in child.stderr


def test_no_account_is_in_reach():
    assert Path.home().name.startswith("qiskit-crid-home-")
    assert not [name for name in os.environ if name.startswith("QISKIT_IBM")]
