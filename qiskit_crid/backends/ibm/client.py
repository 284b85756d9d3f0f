"""The one door to `qiskit_ibm_runtime`, opened lazily because its import takes seconds."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

from qiskit.passmanager import BasePassManager
from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPubLike
from qiskit.providers import BackendV2

from qiskit_crid.backends.ibm.faults import LOGIN_ADVICE, Fault, describe
from qiskit_crid.util.extras import require_extra


def runtime(submodule: str = "") -> ModuleType:
    """IBM's client, or one of its submodules."""
    name = f"qiskit_ibm_runtime.{submodule}".rstrip(".")
    return require_extra(name, "ibm", "an IBM device, real or fake,")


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
) -> BackendV2:
    """Log in and return the device of that name, or the least busy one.

    Raises:
        ValueError: There is no such account, instance or device, or the login was refused.
        ConnectionError: IBM Quantum could not be reached.
    """
    client = runtime()
    service, outer = None, sys.exception()
    try:
        service = client.QiskitRuntimeService(name=account, instance=instance)
        # The client reports a refused login or an outage as an account with no devices.
        offered = sorted({d["name"] for api in api_clients(service) for d in api.list_backends()})
        if name is None:
            return service.least_busy(min_qubits, use_fractional_gates=fractional_gates)
        if name in offered:
            return service.backend(name, use_fractional_gates=fractional_gates)
        problem: Exception = ValueError(
            f"device must be one that this account can use ({', '.join(offered) or 'none'}), "
            f"got {name!r}"
        )
    except Exception as error:
        problem = _login_problem(error, describe(error, _tokens(service, account), outer))
    # Raised out here so that the client's exception, which holds the request, is not chained.
    raise problem


def api_clients(service: Any) -> list[Any]:
    """The service's connection to each instance that it may use."""
    return list(service._get_api_clients().values())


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
    if fault.passing:
        return ConnectionError(f"cannot reach IBM Quantum ({fault.text}); try again later")
    if fault.status in (401, 403) or isinstance(error, accounts.InvalidAccountError):
        return ValueError(f"IBM Quantum refused the login ({fault.text}). {LOGIN_ADVICE}")
    return ValueError(
        f"IBM Quantum offers no device for this profile ({fault.text}); check its instance, "
        "device, min_qubits and fractional_gates"
    )


class DeviceSampler(BaseSamplerV2):  # type: ignore[misc]
    """IBM's sampler for a profile. It opens its session or batch at the first job, not before.

    Attributes:
        options: IBM's `SamplerOptions`, used for every job.
        mode: The `Session` or `Batch` that is open now, if any.
        seconds_left: What the cap leaves for a new session. Sessions are billed by the clock,
            between runs too, so it covers all of this sampler's sessions together.
    """

    def __init__(
        self,
        device: BackendV2,
        *,
        mode: str,
        options: Mapping[str, Any],
        pass_manager: BasePassManager,
        max_qpu_seconds: float | None,
    ) -> None:
        self.options = runtime().SamplerOptions(**options)
        self.pass_manager = pass_manager
        self.max_qpu_seconds = max_qpu_seconds
        self.seconds_left = max_qpu_seconds
        self.mode: Any = None
        self._mode_name = mode
        self._device = device
        self._closed = False

    def backend(self) -> BackendV2:
        """The device, as IBM's own sampler gives it."""
        return self._device

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        """Submit one job."""
        if self._closed:
            raise RuntimeError("this backend is closed: run inside its `with open_backend` block")
        client = runtime()
        if self.mode is None and self._mode_name == "batch":
            self.mode = client.Batch(self._device)
        elif self.mode is None and self._mode_name == "session":
            left = self.seconds_left
            self.mode = client.Session(self._device, None if left is None else max(1, int(left)))
        return client.SamplerV2(self.mode or self._device, self.options).run(pubs, shots=shots)

    def end_session(self) -> None:
        """Take no more jobs in this session. Those already submitted still run."""
        session, self.mode = self.mode, None
        if session is None:
            return
        outer = sys.exception()
        try:
            session.close()
            return
        except Exception as error:  # It must not hide the result, or the error on its way out.
            fault = describe(error, tokens_of(self._device.service), outer)
        warnings.warn(
            f"could not close session {session.session_id} ({fault.text}); close it on the "
            "Workloads page of IBM Quantum Platform",
            stacklevel=2,
        )

    def close(self) -> None:
        """End the session, and never open another."""
        self._closed = True
        self.end_session()
