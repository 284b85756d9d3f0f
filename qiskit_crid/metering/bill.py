"""Keeps track of what the provider charges for a run: for its jobs, or for its sessions' clocks."""

from __future__ import annotations

from qiskit_crid.backends import clock
from qiskit_crid.backends.provider import OpenSession, Provider
from qiskit_crid.metering.entry import Entry, Span
from qiskit_crid.metering.journal import Journal
from qiskit_crid.util.checks import listed

# A job that the provider does not list this long after it was sent never arrived.
_SECONDS_TO_APPEAR = 900
# Seconds between requests for a job's pending usage. They are short beside a queue, and are taken
# only once for each job.
_WAIT_FOR_USAGE = (0.5, 1.5, 4.0, 8.0)


class Bill:
    """All that the journal's jobs have cost, in any stage and whether or not they gave shots."""

    def __init__(self, provider: Provider | None, journal: Journal) -> None:
        self._provider = provider
        self._journal = journal
        self._ids = {entry.tag: entry.job_id for entry in journal.entries}
        self._waited_for: set[str] = set()
        self._still_open: set[str] = set()

    @property
    def jobs(self) -> list[Entry]:
        """Every attempt that the provider may charge for."""
        return [] if self._provider is None else self._journal.entries

    @property
    def job_ids(self) -> list[str]:
        return [job_id for job_id in self._ids.values() if job_id is not None]

    @property
    def seconds(self) -> float | None:
        """What the provider has reported so far, or None if it has reported nothing."""
        if self._provider is None:
            return None
        figures = [job.qpu_seconds for job in self.jobs if job.sent.session is None]
        figures += [span.seconds for span in self._journal.spans.values()]
        known = [figure for figure in figures if figure is not None]
        return sum(known) if known else None

    def unknown(self) -> list[Entry]:
        """The jobs that are charged singly, and whose cost is not final."""
        return [job for job in self.jobs if not job.settled and job.sent.session is None]

    def open_sessions(self) -> list[Span]:
        """Earlier sessions that could not be closed or read, so that their clocks may run on."""
        spans = self._journal.spans.values()
        return [span for span in spans if span.session in self._still_open and not span.settled]

    def note(self, entry: Entry, with_shots: bool = False) -> None:
        """Record news of a job."""
        self._ids[entry.tag] = entry.job_id
        self._journal.updated(entry, with_shots)

    def join(self, session: OpenSession, provider: Provider) -> None:
        """Start counting a session's clock, before the run's first job in it."""
        spans = self._journal.spans
        if not any(span.session == session.id and not span.settled for span in spans.values()):
            start = provider.session_charge(session.id).seconds or 0.0
            span = Span(session.id, start, session.limit, session.owned)
            self._journal.clocked(max(spans, default=-1) + 1, span)

    def job_ended(self, entry: Entry) -> None:
        """Ask what a job cost. In a session, that is what the clock gained while it ran."""
        before = self.seconds or 0.0
        self.refresh([entry])
        if entry.sent.session is not None:
            entry.qpu_seconds = (self.seconds or 0.0) - before
            self.note(entry)

    def refresh(self, jobs: list[Entry] | None = None) -> None:
        """Ask once about all that is not final: the sessions, and these jobs or else all."""
        if (provider := self._provider) is None:
            return
        for job in jobs or self.jobs:
            if not job.settled:
                self._ask_about_job(job, provider)
        for number, span in list(self._journal.spans.items()):
            if not span.settled:
                self._ask_about_session(number, span, provider)

    def wait_for_usage(self) -> None:
        """Refresh, and give a job that has just ended a few seconds to report its cost."""
        self.refresh()
        ended = [job for job in self.unknown() if job.job_id and job.tag not in self._waited_for]
        self._waited_for.update(job.tag for job in ended)
        for pause in _WAIT_FOR_USAGE:
            if all(job.settled for job in ended):
                return
            clock.sleep(pause)
            self.refresh(ended)

    def close(self) -> None:
        """The run is over, so later time on the session that is open is not the run's."""
        for number, span in self._journal.spans.items():
            if self._provider and span.session == self._provider.session_id and not span.settled:
                span.settled = True
                self._journal.clocked(number, span)

    def remarks(self) -> list[str]:
        """What `seconds` and `job_ids` may leave out."""
        pending = [job.job_id for job in self.unknown() if job.job_id]
        pending += [span.session for span in self.open_sessions()]
        unseen = [job.tag for job in self.jobs if not job.settled and not job.job_id]
        remarks = []
        if pending:
            remarks.append(
                f"The usage of {listed(pending)} is still pending, so usage.qpu_seconds may be "
                "too low; any cap counted it cautiously."
            )
        if unseen:
            remarks.append(
                "A job that may have been sent is not listed yet, and may be billed: look for the "
                f"tag {listed(unseen)}."
            )
        return remarks

    def _ask_about_job(self, job: Entry, provider: Provider) -> None:
        if not job.failed and job.bits is None:
            return  # It is in flight, and whoever waits for it will ask.
        before = job.job_id, job.qpu_seconds, job.settled
        if job.job_id is None and job.failed:
            found = provider.listed(job.tag)
            if found:
                # Its rows have been bought again or given up, so it need not run.
                job.job_id = found[0]
                provider.cancel(job.job_id)
            elif found is not None and clock.time() > job.sent.time + _SECONDS_TO_APPEAR:
                job.settled = True
        if job.job_id is not None and job.sent.session is not None:
            job.settled = True
        elif job.job_id is not None:
            charge = provider.charge(job.job_id)
            if charge.seconds is not None:
                job.qpu_seconds = charge.seconds
                job.settled = charge.final
        if before != (job.job_id, job.qpu_seconds, job.settled):
            self.note(job)

    def _ask_about_session(self, number: int, span: Span, provider: Provider) -> None:
        left_behind = span.owned and span.session != provider.session_id
        stopped = left_behind and provider.close_session(span.session)
        charge = provider.session_charge(span.session)
        self._still_open.discard(span.session)
        if left_behind and (not stopped or charge.seconds is None):
            self._still_open.add(span.session)
        if charge.seconds is not None:
            news = max(charge.seconds - span.start, span.seconds), charge.final
            if news != (span.seconds, span.settled):
                span.seconds, span.settled = news
                self._journal.clocked(number, span)
