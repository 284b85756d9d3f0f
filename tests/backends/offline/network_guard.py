"""Keeps a Python process on loopback, so that no test can reach IBM or spend anyone's time."""

import ipaddress
import socket
import sys


class NetworkRefusedError(OSError):
    """A test tried to leave this machine."""


def refuse_outside(event, arguments):
    """An audit hook that raises on a connection to, or a look-up of, another machine."""
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        address = arguments[1]
        host = address[0] if isinstance(address, tuple) else None  # Else a Unix socket's path.
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if isinstance(host, bytes):
        host = host.decode()
    if not host or not isinstance(host, str) or host == "localhost":
        return
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        # Dask and Jupyter look up this machine's own name.
        allowed = event.startswith("socket.get") and host == socket.gethostname()
    else:
        allowed = address.is_loopback or address.is_unspecified
    if not allowed:
        raise NetworkRefusedError(f"tests may reach loopback only, got {host}")


def install():
    """Guard this process for the rest of its life."""
    sys.addaudithook(refuse_outside)
