"""What the meter needs from a provider whose jobs cost money and outlive this process."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any


class CapReachedError(Exception):
    """The next job could take the run past its cap on QPU seconds."""


class ReplyLostError(ConnectionError):
    """A job was sent and no answer came, so it may or may not exist."""


class SessionEndedError(RuntimeError):
    """A job was refused because its session is over. The next will open another."""


@dataclass(frozen=True)
class Charge:
    """The QPU seconds of a job or a session so far, if they are known, and whether that is all."""

    seconds: float | None
    final: bool = False


@dataclass(frozen=True)
class OpenSession:
    """A session that is billed by its clock.

    Attributes:
        limit: The longest that the provider lets it last, if this library set that.
        owned: Whether this library opened it, and so may close it.
    """

    id: str
    limit: int | None
    owned: bool


class Provider(ABC):
    """Only `find` and `prepare` wait through an outage. The rest ask once, and do not raise."""

    @abstractmethod
    def prepare(self, job_seconds: int | None, run_seconds: int | None) -> OpenSession | None:
        """Limit the next job, and open its session or batch if there is none yet.

        Returns the session, if that and not the job is what will be billed.
        """

    @abstractmethod
    def find(self, job_id: str | None, tag: str) -> Any | None:
        """A job, by its id or else by its tag. A job that is new may not be listed yet."""

    @abstractmethod
    def listed(self, tag: str) -> list[str] | None:
        """The ids of the jobs with this tag, or None if the provider could not be asked."""

    @abstractmethod
    def cancel(self, job_id: str) -> bool:
        """Whether the job could be cancelled."""

    @abstractmethod
    def charge(self, job_id: str) -> Charge:
        """What a job has cost."""

    @abstractmethod
    def would_fail_again(self, failure: str) -> bool:
        """Whether a job that failed with this message is itself at fault."""

    @abstractmethod
    def session_charge(self, session_id: str) -> Charge:
        """What a session has cost."""

    @abstractmethod
    def close_session(self, session_id: str) -> bool:
        """Let a session take no more jobs, and say whether that worked."""

    @property
    @abstractmethod
    def session_id(self) -> str | None:
        """The session or batch that the next job would join."""
