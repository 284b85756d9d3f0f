"""One name chooses where a program runs: an ideal simulator, a noisy one, or an IBM device."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_crid.backends.fake import FakeDeviceSampler
from qiskit_crid.backends.ibm.client import fake_device
from qiskit_crid.backends.ibm.sampler import DeviceSampler
from qiskit_crid.backends.local import AER_GATES, AerSampler, aer_simulator
from qiskit_crid.simulator import FastSampler
from qiskit_crid.transpile.compile import Compiler
from qiskit_crid.util.files import FilePath

if TYPE_CHECKING:
    from qiskit_crid.backends.profiles import FakeProfile, Profile


@dataclass(frozen=True)
class Backend:
    """An opened profile, as `open_backend` gives it.

    Attributes:
        sampler: Pass it to `BilevelOptimizer`. For an IBM device, its `options` are IBM's
            `SamplerOptions`, which you may change before the first run or plan.
        pass_manager: Compiles circuits for that sampler, as the profile says.
        name: The device or simulator, as results record it.
    """

    sampler: BaseSamplerV2
    pass_manager: PassManager
    name: str


@contextmanager
def open_backend(name: str, path: FilePath | None = "backends.toml") -> Iterator[Backend]:
    """Open a profile for the length of a `with` block.

    A session or batch starts with the first job and is closed however the block ends. Jobs
    already submitted are left to finish, so that a checkpoint can fetch them later.

    Args:
        name: `aer`, `aer-mps`, `fast`, `noisy`, `ibm`, or a profile of the file.
        path: A TOML file that adds profiles or changes those five. The default one, in the
            working folder, need not exist.

    Raises:
        FileNotFoundError: Any other `path` does not exist.
        ValueError: The file, the name, the account or the device is wrong.
        ConnectionError: IBM Quantum could not be reached.
        ImportError: The profile needs an extra that is not installed.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import BilevelOptimizer, models, open_backend
        >>> with open_backend("aer") as backend:  # or "noisy", or "ibm"
        ...     optimizer = BilevelOptimizer(backend.sampler, seed=7)
        ...     result = optimizer.run(models.maxcut(nx.cycle_graph(4)))
        >>> result.backend
        'aer'
    """
    from qiskit_crid.backends.profiles import DEFAULT_PATH, read_profiles, suggest

    if not isinstance(name, str):
        raise TypeError(f"name must be a profile's name, such as 'aer', got {type(name).__name__}")
    profiles = read_profiles(None if path == DEFAULT_PATH else path)
    if name not in profiles:
        raise ValueError(f"there is no backend profile {name!r}; {suggest(name, profiles)}")
    backend = _open(name, profiles[name])
    try:
        yield backend
    finally:
        if isinstance(backend.sampler, DeviceSampler):
            backend.sampler.close()


def list_profiles(path: FilePath | None = None) -> list[tuple[str, str]]:
    """Each profile's name and a line about it, without logging in anywhere."""
    from qiskit_crid.backends.profiles import read_profiles

    return [
        (name, " ".join(profile.description.split()) or profile.summary())
        for name, profile in read_profiles(path).items()
    ]


def _open(name: str, profile: Profile) -> Backend:
    from qiskit_crid.backends.profiles import AerProfile, FakeProfile, IBMProfile

    if isinstance(profile, IBMProfile):
        sampler = DeviceSampler(profile)
        return Backend(sampler, sampler.pass_manager, sampler.backend().name)
    if isinstance(profile, FakeProfile):
        return _open_fake(profile)
    if isinstance(profile, AerProfile):
        simulator = None if profile.method == "automatic" else aer_simulator(profile.method)
        return Backend(
            AerSampler(simulator, name=name), Compiler(None, basis_gates=AER_GATES), name
        )
    return Backend(FastSampler(), Compiler(None), "fast")


def _open_fake(profile: FakeProfile) -> Backend:
    device = fake_device(profile.device)
    compiler = Compiler(
        device.target, optimization_level=profile.optimization_level, layout=profile.layout
    )
    return Backend(FakeDeviceSampler(device, compiler), compiler, device.name)
