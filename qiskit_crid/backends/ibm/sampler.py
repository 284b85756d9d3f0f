"""The sampler of an IBM profile: its device, and the sessions or batches that it opens."""

from __future__ import annotations

import copy
import logging
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPubLike
from qiskit.providers import BackendV2

from qiskit_crid.backends.ibm.client import real_device, runtime
from qiskit_crid.backends.ibm.connection import Connection
from qiskit_crid.backends.ibm.faults import Fault
from qiskit_crid.backends.ibm.pubs import check_tags
from qiskit_crid.transpile.compile import Compiler

if TYPE_CHECKING:
    from qiskit_crid.backends.profiles import IBMProfile

_logger = logging.getLogger(__name__)

# IBM lets no session or batch last longer than eight hours.
_LONGEST_SESSION = 28_800


class DeviceSampler(BaseSamplerV2):  # type: ignore[misc]
    """IBM's sampler for a profile. It opens its session or batch at the first job, not before.

    Attributes:
        options: IBM's `SamplerOptions`, used for every job.
        mode: The `Session` or `Batch` that is open now, if any.
        mode_seconds: The longest that IBM was told to let it last.
        clocks: The seconds last read on each session opened here. Sessions are billed between
            runs too, so the cap also covers all of these together.
        root: The sampler that the user holds, if this is its twin on another device.
    """

    def __init__(self, profile: IBMProfile) -> None:
        check_tags(profile.tags)
        self._profile = profile
        self.options = runtime().SamplerOptions(**profile.sampler_options())
        self.max_qpu_seconds = profile.max_qpu_seconds
        self.mode: Any = None
        self.mode_seconds: int | None = None
        self.clocks: dict[str, float] = {}
        self.root = self
        self._closed = False
        self._device = self._find(profile.device, profile.min_qubits, None)
        self._twins = {self._device.name: self}
        self.pass_manager = Compiler(
            self._device.target,
            optimization_level=profile.optimization_level,
            layout=profile.layout,
        )

    def backend(self) -> BackendV2:
        """The device, as IBM's own sampler gives it."""
        return self._device

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        """Submit one job."""
        self.open_session(None)
        return runtime().SamplerV2(self.mode or self._device, self.options).run(pubs, shots=shots)

    @property
    def seconds_left(self) -> float | None:
        """What the cap leaves after the sessions so far."""
        cap = self.max_qpu_seconds
        return None if cap is None else cap - sum(self.clocks.values())

    def open_session(self, seconds: int | None) -> None:
        """Open the profile's session or batch, for at most `seconds`, unless one is open."""
        if self._closed:
            raise RuntimeError("this backend is closed: run inside its `with open_backend` block")
        if self.mode is not None or self._profile.mode == "job":
            return
        limits = [limit for limit in (seconds, self.seconds_left) if limit is not None]
        self.mode_seconds = max(1, int(min(*limits, _LONGEST_SESSION))) if limits else None
        if self._profile.mode == "batch":
            self.mode = runtime().Batch(self._device, self.mode_seconds)
        else:
            self.mode = runtime().Session(self._device, self.mode_seconds)
            self.clocks[self.mode.session_id] = 0.0

    def end_session(self) -> None:
        """Take no more jobs in this session. Those already submitted still run."""
        session = self.mode
        self.mode = None
        if session is None:
            return
        # A fault must not hide the result, or the error on its way out.
        fault = Connection(self._device.service).attempt(session.close)
        if isinstance(fault, Fault):
            warnings.warn(
                f"could not close session {session.session_id} ({fault.text}); close it on the "
                "Workloads page of IBM Quantum Platform",
                stacklevel=2,
            )

    def close(self) -> None:
        """End every session, and never open another."""
        self._closed = True
        self.end_session()
        while self._twins:
            self._twins.popitem()[1].close()

    def twin(self, width: int, name: str | None) -> DeviceSampler:
        """Under `least_busy`, the sampler on the device `name`, or on one with `width` qubits."""
        fits = name is None and width <= self._device.num_qubits
        if self._profile.device != "least_busy" or fits or self._closed:
            return self
        if name in self._twins:
            return self._twins[name]
        try:
            device = self._find(name or "least_busy", width, self._device.service)
        except ValueError as error:
            if name is not None:
                _logger.warning("cannot go back to %s: %s", name, error)
            return self
        if device.name not in self._twins:
            # The options, the clocks and the table of twins stay shared.
            self._twins[device.name] = twin = copy.copy(self)
            twin.move_to(device)
        return self._twins[device.name]

    def move_to(self, device: BackendV2) -> None:
        """Make a fresh copy of a sampler run on another device."""
        self._device = device
        self.mode = None
        self.pass_manager = self.pass_manager.moved(device.target)

    def _find(self, name: str, min_qubits: int | None, service: Any) -> BackendV2:
        profile = self._profile
        return real_device(
            None if name == "least_busy" else name,
            account=profile.account,
            instance=profile.instance,
            min_qubits=min_qubits,
            fractional_gates=profile.fractional_gates,
            service=service,
        )
