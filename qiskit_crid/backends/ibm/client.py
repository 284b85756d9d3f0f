"""Access to `qiskit_ibm_runtime`, which is imported lazily because that takes seconds."""

from __future__ import annotations

import difflib
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, wraps
from types import ModuleType
from typing import Any

from qiskit.providers import BackendV2

from qiskit_crid.backends.ibm.faults import LOGIN_ADVICE, Fault, describe
from qiskit_crid.util.extras import require_extra

# The release whose retries and sampler this package is written against. The release before it
# has a different sampler under the same name.
_CLIENT = (0, 52)
# Seconds to connect, and to wait for more of a reply.
_TIMEOUT = (10.0, 120.0)


@dataclass(frozen=True)
class _Guard:
    retries: bool
    timeout: tuple[float, float]
    begun: list[str] = field(default_factory=list)


_guard: ContextVar[_Guard | None] = ContextVar("guard", default=None)


def runtime(submodule: str = "") -> ModuleType:
    """IBM's client, or one of its submodules."""
    name = f"qiskit_ibm_runtime.{submodule}".rstrip(".")
    return require_extra(name, "ibm", "an IBM device, real or fake,")


def check_client() -> None:
    """Refuse a client too old to run on a device safely, and warn of an untested one."""
    installed = runtime().__version__
    release = tuple(int(number) for number in re.findall(r"\d+", installed)[:2])
    wanted = "{}.{}".format(*_CLIENT)
    advice = f'run pip install "qiskit-ibm-runtime=={wanted}.*"'
    if release < _CLIENT:
        raise ImportError(f"qiskit-ibm-runtime must be {wanted}, got {installed}; {advice}")
    if release > _CLIENT:
        warnings.warn(
            f"the cap and the checkpoint were tested with qiskit-ibm-runtime {wanted}, not "
            f"{installed}; to be sure of them, {advice}",
            stacklevel=2,
        )


@contextmanager
def guarded(*, retries: bool = False, seconds: float | None = None) -> Iterator[list[str]]:
    """Give the client's requests a timeout, and stop it from repeating them.

    Left alone, it waits on a dead connection for ever, and posts a job again after a gateway error
    even if the first copy arrived. Gives the list of requests that were begun.
    """
    _install_guard()
    guard = _Guard(retries, _TIMEOUT if seconds is None else (seconds, seconds))
    token = _guard.set(guard)
    try:
        yield guard.begun
    finally:
        _guard.reset(token)


@contextmanager
def replaced(holder: Any, name: str, value: Any) -> Iterator[None]:
    """Set an attribute for the length of a block."""
    before = getattr(holder, name)
    setattr(holder, name, value)
    try:
        yield
    finally:
        setattr(holder, name, before)


@cache
def _install_guard() -> None:
    # On the class, as logging in lists devices before any of its connections can be reached.
    # Requests made outside `guarded`, or by other threads, pass through as they are.
    connection = runtime("api.session").RetrySession
    request = connection.request

    @wraps(request)
    def guarded_request(http: Any, method: str, url: str, *args: Any, **options: Any) -> Any:
        with ExitStack() as stack:
            if (guard := _guard.get()) is not None:
                guard.begun.append(f"{method.upper()} {url}")
                options["timeout"] = options.get("timeout") or guard.timeout
                for adapter in () if guard.retries else set(http.adapters.values()):
                    once = adapter.max_retries.new(
                        total=0, status_forcelist=(), raise_on_status=False
                    )
                    stack.enter_context(replaced(adapter, "max_retries", once))
            return request(http, method, url, *args, **options)

    connection.request = guarded_request


def fake_device(name: str) -> BackendV2:
    """The snapshot of a device that ships with IBM's client, such as `fake_nairobi`."""
    kinds = {
        kind.backend_name: kind
        for kind in vars(runtime("fake_provider")).values()
        if isinstance(kind, type) and hasattr(kind, "backend_name")
    }
    if name not in kinds:
        nearest = difflib.get_close_matches(name, kinds, n=3, cutoff=0)
        raise ValueError(f"device must be a fake device such as {', '.join(nearest)}, got {name!r}")
    return kinds[name]()


def real_device(
    name: str | None,
    *,
    account: str | None,
    instance: str | None,
    min_qubits: int | None,
    fractional_gates: bool,
    service: Any = None,
) -> BackendV2:
    """The device of that name, or the least busy one. With no `service`, this logs in.

    Raises:
        ValueError: There is no such account, instance or device, or the login was refused.
        ConnectionError: IBM Quantum could not be reached.
    """
    check_client()
    outer = sys.exception()
    try:
        with guarded(retries=True):
            service = service or runtime().QiskitRuntimeService(name=account, instance=instance)
            # The client reports a refused login or an outage as an account with no devices.
            clients = api_clients(service).values()
            listed = [device for api in clients for device in api.list_backends(True)]
            offered = sorted({device["name"] for device in listed})
            if name is None or name in offered:
                choose = service.least_busy if name is None else service.backend
                device = choose(name or min_qubits, use_fractional_gates=fractional_gates)
                # The target is fetched when it is first read.
                if device.target is not None:
                    return device
        problem: Exception = ValueError(
            f"device must be one that this account can use ({', '.join(offered) or 'none'}), "
            f"got {name!r}"
        )
    except Exception as error:
        problem = _login_problem(error, describe(error, _tokens(service, account), outer))
    # Raised out here so that the client's exception, which holds the request, is not chained.
    raise problem


def api_clients(service: Any) -> dict[str, Any]:
    """The service's connection to each instance that it may use."""
    return dict(service._get_api_clients())


def tokens_of(service: Any) -> list[str]:
    """What must never be shown of this login."""
    return [service.active_account().get("token", "")]


def _tokens(service: Any, account: str | None) -> list[str]:
    if service is not None:
        return tokens_of(service)
    try:
        return [runtime("accounts").AccountManager.get(name=account).token]
    except Exception:  # No account was found, so none was sent.
        return []


def _login_problem(error: Exception, fault: Fault) -> Exception:
    accounts = runtime("accounts")
    if isinstance(error, accounts.AccountNotFoundError):
        return ValueError(f"no IBM Quantum account was found ({fault.text}). {LOGIN_ADVICE}")
    if fault.transient:
        return ConnectionError(f"cannot reach IBM Quantum ({fault.text}); try again later")
    if fault.status in (401, 403) or isinstance(error, accounts.InvalidAccountError):
        return ValueError(f"IBM Quantum refused the login ({fault.text}). {LOGIN_ADVICE}")
    return ValueError(
        f"IBM Quantum offers no device for this profile ({fault.text}); check its instance, "
        "device, min_qubits and fractional_gates"
    )
