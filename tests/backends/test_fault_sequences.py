"""Any sequence of faults, kills and resumes keeps the promises of docs/hardware.md.

Each seed draws a profile, then rounds of faults with a run after each. Everything is judged by the
server's own records. CRID_SEQUENCES=0:1000 runs that range of seeds in place of the quick slice.
"""

import os
import random

import pytest
import requests
from backend_problems import lopsided
from ibm_loopback import (
    BACKEND_ERROR,
    CANCELLED,
    COMPLETED,
    FAILED,
    MAINTENANCE,
    RAN_TOO_LONG,
    SESSION_OVER,
    TOO_LARGE,
    Mishap,
)

from qiskit_crid import BilevelOptimizer, RunError
from qiskit_crid.backends import clock
from qiskit_crid.backends.ibm.sampler import DeviceSampler
from qiskit_crid.backends.profiles import IBMProfile

SEEDS = [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 60))]
if "CRID_SEQUENCES" in os.environ:
    SEEDS = range(*map(int, os.environ["CRID_SEQUENCES"].split(":")))
PROBLEM = lopsided(2)
# The documented figures: the least that a job of unknown cost counts as, and the wait for a list.
LEAST_RESERVE, LONGEST_LAG = 8, 120
SPOILED = ["GET jobs", "GET jobs/*", "GET jobs/*/results", "GET sessions/*", "POST sessions"]
ENDINGS = [FAILED, BACKEND_ERROR, MAINTENANCE, TOO_LARGE, CANCELLED, RAN_TOO_LONG, SESSION_OVER]


class Killed(BaseException):
    """Nothing catches this, so nothing more reaches the server or the file, as after SIGKILL."""


class Sequence:
    def __init__(self, seed, cloud, devices, path):
        self.rng = rng = random.Random(seed)
        self.cloud, self.devices, self.path = cloud, devices, path
        self.mode = rng.choice(["job", "job", "batch", "session"])
        self.cap = rng.choice([12, 20, 35, 60])
        self.mitigate, self.seed = rng.random() < 0.3, 0
        self.fuse, self.ending = None, Killed
        self.unreported, self.lost, self.late = set(), set(), set()
        self.hides_usage = self.has_finished = False
        self.idle_after_the_end = 0
        cloud.execute, cloud.polls_in_queue = False, rng.choice([0, 0, 1])
        cloud.partial_usage = rng.random() < 0.5
        cloud.before_reply = self.watch

    def next_job(self):
        return len(self.cloud.jobs) + self.rng.randrange(3)

    # The faults.

    def lose_a_reply(self):
        status, arrives = self.rng.choice([504, "drop"]), self.rng.random() < 0.7
        skip, times = self.rng.randrange(3), self.rng.choice([1, 1, 3])
        self.cloud.mishaps.append(Mishap("POST jobs", status, times, skip, after_acting=arrives))

    def let_the_list_lag(self):
        self.cloud.listing_lag = self.rng.choice([10, 100, 300, 800])
        self.lose_a_reply()

    def leave_usage_pending(self):
        self.cloud.usage_lag = self.rng.choice([5, 60, 5000])

    def withhold_usage(self):
        self.hides_usage = True
        self.cloud.mishaps.append(Mishap("GET jobs/*/metrics", 503, times=self.rng.choice([2, 50])))

    def make_jobs_dear(self):
        first, seconds = self.next_job(), self.rng.choice([6, 11, 25, 100])
        self.cloud.seconds |= dict.fromkeys(range(first, first + self.rng.choice([1, 4])), seconds)

    def fail_jobs(self):
        first = self.next_job()
        ending = self.rng.choice(ENDINGS)
        self.cloud.endings |= dict.fromkeys(range(first, first + self.rng.choice([1, 3])), ending)

    def forget_a_job(self):
        stored = self.path.read_text() if self.path.exists() else ""
        for job in self.cloud.jobs[-1:]:
            job.vanished = f'"{job.id}"' in stored and self.rng.random() < 0.5
            job.result = ""
            self.lost.add(job.id)

    def expire_sessions(self):
        self.cloud.jobs_a_session = self.rng.choice([1, 2])

    def recalibrate(self):
        for job in self.cloud.jobs[-1:]:
            device = self.devices[job.request["backend"]]
            device.recalibrate(job.qubits[0], dead_coupler=self.rng.random() < 0.5)
            device.queue_length += 10

    def spoil_requests(self):
        status = self.rng.choice([401, 429, 503, "drop"])
        self.cloud.mishaps.append(
            Mishap(self.rng.choice(SPOILED), status, 2, self.rng.randrange(4))
        )

    def keep_a_session_open(self):
        self.cloud.mishaps.append(Mishap("PATCH sessions/*", 503, times=self.rng.choice([1, 9])))

    FAULTS = (
        *(lose_a_reply, let_the_list_lag, leave_usage_pending, withhold_usage, make_jobs_dear),
        *(fail_jobs, forget_a_job, expire_sessions, recalibrate, spoil_requests),
        keep_a_session_open,
    )

    # What happens between and during runs.

    def watch(self, request):
        """Note which jobs the server has made it impossible to account for in time."""
        for job in self.cloud.jobs[-1:] if request == "POST jobs" else ():
            if self.hides_usage or max(job.reported_at, job.listed_at) > clock.time():
                self.unreported.add(job.id)
            if job.listed_at > clock.time() + LONGEST_LAG:
                self.late.add(job.id)

    def tick(self):
        """Called before and after each request, and after each line of the checkpoint."""
        if self.fuse is not None:
            self.fuse -= 1
            if self.fuse < 0:
                self.fuse = None
                raise self.ending

    def pass_time(self, seconds):
        clock.sleep(seconds)
        for session in self.cloud.sessions.values():
            if session["state"] != "closed" and session["elapsed_time"]:
                # It idles until IBM's time-out, or to its limit.
                idle = min(seconds, 30, max(session["max_ttl"] - session["elapsed_time"], 0))
                session["elapsed_time"] += idle
                # Time on a session after a run has finished is documented not to be the run's.
                self.idle_after_the_end += idle * self.has_finished

    def run(self, fuse=None):
        """The result, or None if the run ended without one."""
        profile = IBMProfile(
            kind="ibm", mode=self.mode, max_qpu_seconds=self.cap, optimization_level=1
        )
        sampler = DeviceSampler(profile)
        optimizer = BilevelOptimizer(
            sampler, shots=16, seed=self.seed, mitigate_readout=self.mitigate
        )
        self.fuse, result, killed = fuse, None, False
        try:
            result = optimizer.run(PROBLEM, budget=24, max_jobs=4, checkpoint=self.path)
        except Killed:
            killed = True
        except KeyboardInterrupt:
            pass
        except RunError as error:
            result = error.result
            if "would fail again" in str(error):
                assert str(TOO_LARGE["reason_code"]) in str(error)
                self.seed += 1
        except ValueError as error:
            assert "max_qpu_seconds" in str(error)
        self.fuse = None
        self.has_finished |= getattr(result, "status", None) == "finished"
        self.has_finished |= self.path.exists() and '"event":"end"' in self.path.read_text()
        if not killed:
            sampler.close()
        return result

    def margin(self):
        """By how much the bill may pass the cap."""
        if self.mode == "session":
            return self.cloud.session_seconds_a_job
        unknown = [job for job in self.cloud.jobs if job.id in self.unreported or job.vanished]
        return max([0, *(job.seconds - LEAST_RESERVE for job in unknown)])

    def play(self):
        rng, cloud = self.rng, self.cloud
        for _ in range(rng.randint(1, 3)):
            for fault in rng.sample(self.FAULTS, rng.randint(1, 4)):
                fault(self)
            self.ending = rng.choice([Killed, Killed, KeyboardInterrupt])
            self.run(rng.randrange(60) if rng.random() < 0.7 else None)
            self.pass_time(rng.choice([1, 200]))
            assert cloud.bill() <= self.cap + self.margin()
            self.cap += rng.choice([0, 0, 15])

        cloud.mishaps.clear()
        cloud.endings.clear()
        cloud.seconds.clear()
        cloud.listing_lag = cloud.usage_lag = 0
        self.pass_time(6000)
        # A run may first have to report the job that it had left in flight.
        for attempt in range(4):
            result = self.run()
            assert attempt or cloud.bill() <= self.cap + self.margin()
            if result is not None and result.status in ("finished", "cap"):
                return result
            self.cap += 1000 * (result is None)
        raise AssertionError("the run does not end")


@pytest.mark.filterwarnings("ignore:could not close session")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_sequence_of_faults(seed, cloud, loopback, tmp_path, monkeypatch, record_property):
    sequence = Sequence(seed, cloud, loopback.devices, tmp_path / "run.journal")
    send = requests.Session.send

    def send_between_ticks(*arguments, **options):
        sequence.tick()
        reply = send(*arguments, **options)
        sequence.tick()
        return reply

    monkeypatch.setattr(requests.Session, "send", send_between_ticks)
    # There are no proxies in tests, and looking for them takes a third of each request.
    monkeypatch.setattr(requests.sessions, "get_environ_proxies", lambda *_, **__: {})
    monkeypatch.setattr(os, "fsync", lambda descriptor: sequence.tick())
    result = sequence.play()

    assert cloud.bill() <= sequence.cap + sequence.margin()
    assert sorted(result.job_ids) == sorted(job.id for job in cloud.jobs)
    # Only a job that the server has forgotten may be missing from the seconds, and it is named.
    named = [job for job in cloud.jobs if job.vanished and f"'{job.id}'" in result.message]
    excused = sum(job.seconds for job in named) + sequence.idle_after_the_end
    assert 0 <= cloud.bill() - (result.usage.qpu_seconds or 0) <= excused
    done = [job for job in cloud.jobs if job.ending is COMPLETED]
    due = [job for job in done if job.id not in sequence.lost | sequence.late]
    assert all(job.served for job in due)
    # A job costs nothing only if the run cancelled it.
    assert all(job.seconds or job.id in sequence.late | sequence.lost for job in cloud.jobs)
    fewest = sum(job.executions for job in done if job.served and job.id not in sequence.lost)
    assert fewest <= result.usage.shots <= sum(job.executions for job in done if job.served)
    assert result.usage.evaluations <= 24 and result.usage.jobs <= 4
    figures = [sequence.mode, result.status, len(cloud.jobs), cloud.bill() - sequence.cap]
    record_property("figures", figures)
