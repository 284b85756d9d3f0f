"""A stand-in for IBM Quantum's web API on 127.0.0.1, for the real client to talk to.

It checks jobs as a device would and runs them on ideal Aer. A job's shots depend only on its
content, so a run that is interrupted and resumed must equal one that is not.
"""

import base64
import contextlib
import copy
import json
import math
import threading
import time
import zlib
from collections import Counter
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlparse

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeNairobiV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from qiskit_crid.backends import clock

TOKEN = "made-up-key-for-the-loopback-server"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/loopback:loopback::"
SECONDS_A_JOB = 3
FAILED = {"status": "Failed", "reason": "Temporary internal error", "reason_code": 9999}
CANCELLED = {"status": "Cancelled"}
RAN_TOO_LONG = {"status": "Cancelled", "reason": "Ran too long", "reason_code": 1305}
TOO_LARGE = {"status": "Failed", "reason": "Job exceeds the limit", "reason_code": 1520}
SESSION_OVER = {"status": "Failed", "reason": "Session closed", "reason_code": 1217}
BACKEND_ERROR = {"status": "Failed", "reason": "Error at backend level", "reason_code": 1010}
MAINTENANCE = {"status": "Failed", "reason": "Planned outage", "reason_code": 1999}
COMPLETED = {"status": "Completed"}


@dataclass
class Device:
    configuration: dict
    properties: dict
    queue_length: int

    @classmethod
    def like(cls, fake, name, queue_length):
        folder = Path(fake.dirname)
        configuration = json.loads((folder / fake.conf_filename).read_text())
        properties = json.loads((folder / fake.props_filename).read_text())
        return cls(configuration | {"backend_name": name}, properties, queue_length)

    def recalibrate(self, qubit, readout_error=0.3, dead_coupler=False):
        """Make a qubit so bad that a fresh compilation avoids it."""
        self.properties = copy.deepcopy(self.properties)
        for figure in self.properties["qubits"][qubit]:
            if figure["name"] == "readout_error":
                figure["value"] = readout_error
        for gate in self.properties["gates"]:
            if dead_coupler and len(gate["qubits"]) == 2 and qubit in gate["qubits"]:
                gate["parameters"][0]["value"] = 1

    def objection(self, item):
        """Why the device would not run this item of a program, if it would not."""
        circuit = item.circuit
        gates = {*self.configuration["basis_gates"], "measure", "barrier", "delay"}
        for instruction in circuit.data:
            name, qubits = instruction.name, [circuit.find_bit(q).index for q in instruction.qubits]
            if name not in gates:
                return f"no gate {name}"
            coupled = len(qubits) == 1 or qubits in self.configuration["coupling_map"]
            if name != "barrier" and not coupled:
                return f"no coupling {qubits}"
        if "rzz" in circuit.count_ops():
            width = circuit.num_parameters
            for row in item.circuit_arguments.reshape(-1, width) if width else [[]]:
                for gate in circuit.assign_parameters(row).get_instructions("rzz"):
                    if not 0 <= gate.params[0] <= math.pi / 2 + 1e-9:
                        return "rzz out of range"
        return None


def most_instructions(program):
    """What the busiest qubit takes of the control system, by the table in IBM's "Job limits"."""
    table = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17, "barrier": 0}
    totals = Counter()
    for item in program.items:
        totals.update(dict.fromkeys(range(item.circuit.num_qubits), 50 * item.size()))
        for gate in item.circuit.data:
            for qubit in gate.qubits:
                totals[item.circuit.find_bit(qubit).index] += table.get(gate.name, 5) * item.size()
    return max(totals.values())


@dataclass
class Job:
    id: str
    request: dict
    program: object
    content: int
    ending: dict
    result: str
    polls_in_queue: int
    seconds: float  # What it costs.
    listed_at: float  # When a search by tag first shows it.
    reported_at: float  # When its usage is no longer pending.
    waits: bool  # Whether it starts in the queue, where it can be cancelled.
    vanished: bool = False
    served: bool = False

    @property
    def tags(self):
        return self.request.get("tags", [])

    @property
    def executions(self):
        return self.program.shots * sum(item.size() for item in self.program.items)

    @property
    def qubits(self):
        """The physical qubit behind each bit."""
        circuit = self.program.items[0].circuit
        read = [item for item in circuit.data if item.name == "measure"]
        pairs = [[circuit.find_bit(bit).index for bit in (*m.clbits, *m.qubits)] for m in read]
        return [qubit for _, qubit in sorted(pairs)]

    def summary(self):
        return {
            "id": self.id,
            "backend": self.request["backend"],
            "program": {"id": self.request["program_id"]},
            "tags": self.tags,
            "session_id": self.request.get("session_id"),
        }


@dataclass
class Mishap:
    """Spoils the next `times` requests of one kind, after letting `skip` of them through."""

    request: str
    status: int | str  # Or "drop" the connection, "hang" on it, or send an "empty" reply.
    times: float = 1
    skip: int = 0
    after_acting: bool = False


@dataclass
class State:
    """What one test has done to the server, and has told it to do."""

    jobs: list = field(default_factory=list)
    sessions: dict = field(default_factory=dict)
    requests: list = field(default_factory=list)
    mishaps: list = field(default_factory=list)
    endings: dict = field(default_factory=dict)  # By a job's place in the order of arrival.
    polls_in_queue: int = 1
    usage_status: str = "complete"
    session_seconds_a_job: int = 5
    jobs_a_session: float = math.inf
    before_reply: object = None
    seconds: dict = field(default_factory=dict)  # Of jobs that cost more or less than usual.
    listing_lag: float = 0
    usage_lag: float = 0
    partial_usage: bool = True  # Whether pending usage comes with a figure.
    instructions_a_qubit: int = 26_800_000
    execute: bool = True  # Otherwise shots are random bits, which is far quicker.

    def bill(self):
        """A session is billed by its clock, and any other job by itself."""
        clocks = {k: s["elapsed_time"] for k, s in self.sessions.items() if s["mode"] != "batch"}
        single = [job for job in self.jobs if job.request.get("session_id") not in clocks]
        return sum(clocks.values()) + sum(job.seconds for job in single)


class Loopback(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.devices = {
            "ibm_quiet": Device.like(FakeNairobiV2, "ibm_quiet", queue_length=1),
            "ibm_fractional": Device.like(FakeFractionalBackend, "ibm_fractional", queue_length=9),
        }
        self.state = State()
        self.lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def environment(self):
        """Every redirect is needed: each names another of IBM's services."""
        return {
            "IAM_URL": self.url,
            "GLOBAL_SEARCH_URL": self.url,
            "GLOBAL_CATALOG_URL": f"{self.url}/catalog",
            "QISKIT_IBM_URL": f"{self.url}/experimental",
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": INSTANCE,
            "USAGE_DATA_OPT_OUT": "True",  # Else the client walks the stack on every request.
        }

    def answer(self, method, path, query, body, authorization):
        parts = path.removeprefix("/experimental").strip("/").split("/")
        key = None
        if parts[0] in ("jobs", "sessions", "backends") and len(parts) > 1:
            key, parts[1] = parts[1], "*"
        request = f"{method} {'/'.join(parts)}"
        self.state.requests.append(request)
        mishap = self._mishap_for(request)
        if mishap is None or mishap.after_acting:
            reply = self._act(request, key, query, body)
        if self.state.before_reply:
            self.state.before_reply(request)
        if mishap is None:
            return reply
        # A careless gateway quotes the credentials back.
        return mishap.status, {"errors": [{"message": f"mishap for {authorization}, {TOKEN}"}]}

    def _mishap_for(self, request):
        for mishap in self.state.mishaps:
            if mishap.request == request and mishap.times > 0:
                mishap.skip -= 1
                if mishap.skip < 0:
                    mishap.times -= 1
                    return mishap
        return None

    def _act(self, request, key, query, body):
        state = self.state
        job = next((job for job in state.jobs if job.id == key and not job.vanished), None)
        match request:
            case "POST identity/token":
                return 200, {"access_token": _access_token()}
            case "POST v3/resources/search":
                instance = {"crn": INSTANCE, "name": "open", "service_plan_unique_id": "plan"}
                return 200, {"items": [instance | {"tags": [], "doc": {"extensions": {"x": 1}}}]}
            case "GET catalog/plan":
                plan = {"overview_ui": {"en": {"display_name": "Open"}}}
                return 200, plan | {"metadata": {"pricing": {"type": "free"}}}
            case "GET instances/usage":
                return 200, {}
            case "GET backends":
                return 200, {"devices": [self._listing(name) for name in self.devices]}
            case "GET backends/*/configuration":
                return 200, self.devices[key].configuration
            case "GET backends/*/properties":
                return 200, self.devices[key].properties
            case "GET backends/*/status":
                return 200, {"state": True, "status": "active"}
            case "POST sessions":
                key = f"session-{len(state.sessions)}"
                fresh = {"id": key, "state": "active", "accepting_jobs": True, "elapsed_time": 0}
                state.sessions[key] = json.loads(body) | fresh
                return 200, state.sessions[key]
            case "GET sessions/*":
                return 200, state.sessions[key]
            case "PATCH sessions/*":
                state.sessions[key].update(json.loads(body), state="closed")
                return 200, {}
            case "POST jobs":
                return self._submit(json.loads(body))
            case "GET jobs":
                shown = [j for j in state.jobs if j.listed_at <= clock.time() and not j.vanished]
                found = [j.summary() for j in shown if set(query["tags"]) <= set(j.tags)]
                return 200, {"jobs": found, "count": len(found)}
            case "GET jobs/*" if job:
                job.polls_in_queue -= 1
                status = {"status": "Queued"} if job.polls_in_queue >= 0 else job.ending
                return 200, job.summary() | {"state": status}
            case "GET jobs/*/results" if job:
                job.served |= bool(job.result)
                return 200, job.result
            case "GET jobs/*/metrics" if job:
                status = "pending" if clock.time() < job.reported_at else state.usage_status
                shown = status != "pending" or state.partial_usage
                seconds = job.seconds if shown else None
                return 200, {"usage": {"qpu_charge_time_seconds": seconds, "status": status}}
            case "POST jobs/*/cancel" if job and job.polls_in_queue >= 0 and job.waits:
                job.ending, job.result, job.seconds, job.polls_in_queue = CANCELLED, "", 0, -1
                return 200, {}
        return 404, {}

    def _listing(self, name):
        device = self.devices[name]
        return {
            "name": name,
            "status": {"name": "online"},
            "qubits": device.configuration["n_qubits"],
            "queue_length": device.queue_length,
            "class": "mock" if name.startswith("mock") else "real",
        }

    def _submit(self, request):
        state = self.state
        if session := state.sessions.get(request.get("session_id")):
            held = sum(job.request.get("session_id") == session["id"] for job in state.jobs)
            expired = session["elapsed_time"] >= session.get("max_ttl", math.inf)
            if expired or held >= state.jobs_a_session:
                session.update(state="closed", accepting_jobs=False)
            if not session["accepting_jobs"]:
                return 400, {"errors": [{"code": 1217, "message": "Session has been closed."}]}
            session["elapsed_time"] += state.session_seconds_a_job
        if len(request.get("tags", [])) > 8 or any(len(t) > 86 for t in request.get("tags", [])):
            return 400, {"errors": [{"message": "Bad tags."}]}
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[request["params"]["schema_version"]]
        model = converter.model.model_validate(request["params"])
        program, _ = converter.decoder(model)
        ending = state.endings.get(len(state.jobs), COMPLETED)
        for item in program.items:
            if objection := self.devices[request["backend"]].objection(item):
                ending = {"status": "Failed", "reason": objection, "reason_code": 1517}
        if most_instructions(program) > state.instructions_a_qubit:
            ending = TOO_LARGE
        seconds = state.seconds.get(len(state.jobs), SECONDS_A_JOB)
        if seconds > request.get("cost", math.inf):
            ending, seconds = RAN_TOO_LONG, request["cost"]
        content = _fingerprint(program)
        result = _execute(program, model, content, state.execute) if ending is COMPLETED else ""
        job_id, now = f"job-{len(state.jobs)}", clock.time()
        state.jobs.append(
            Job(
                *(job_id, request, program, content, ending, result, state.polls_in_queue),
                *(seconds, now + state.listing_lag, now + state.usage_lag),
                waits=state.polls_in_queue > 0,
            )
        )
        return 200, {"id": job_id, "backend": request["backend"]}


class _Handler(BaseHTTPRequestHandler):
    def respond(self):
        url = urlparse(self.path)
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        if len(body) < length:  # The client was killed while it wrote.
            return
        with self.server.lock:
            status, reply = self.server.answer(
                self.command, url.path, parse_qs(url.query), body, self.headers["Authorization"]
            )
        if status == "hang":
            self.rfile.read(1)  # Returns when the client gives up.
        if status in ("drop", "hang"):
            return
        if status == "empty":
            status, reply = 200, ""
        payload = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    do_GET = do_POST = do_PATCH = do_DELETE = respond

    def handle(self):
        with contextlib.suppress(ConnectionError):
            super().handle()

    def log_message(self, *arguments):
        pass


def _access_token():
    now = int(time.time())
    parts = [{"alg": "RS256"}, {"iat": now, "exp": now + 3600}, "unsigned"]
    return ".".join(base64.urlsafe_b64encode(json.dumps(p).encode()).decode() for p in parts)


def _fingerprint(program):
    content = [program.shots]
    for item in program.items:
        angles = getattr(item, "circuit_arguments", None)
        if angles is None:
            angles = dict(item.samplex_arguments).get("parameter_values", [])
        gates = [(g.name, [item.circuit.find_bit(q).index for q in g.qubits]) for g in item.circuit]
        content += [gates, np.asarray(angles).tolist()]
    return zlib.crc32(json.dumps(content).encode())


def _random_bits(item, shots, rng):
    """Mostly true for a calibration circuit, which has no parameters, and else anything."""
    ones = 0.5 if item.circuit.num_parameters else 0.02 + 0.9 * ("x" in item.circuit.count_ops())
    return {"meas": rng.random((*item.shape, shots, item.circuit.num_clbits)) < ones}


def _execute(program, model, seed, truly):
    for item in program.items:
        if hasattr(item, "samplex"):
            item.samplex.finalize()
    if truly:
        options = SimulatorOptions(seed_simulator=seed)
        items = run_quantum_program(AerSimulator(max_parallel_threads=1), program, options)
    else:
        rng = np.random.default_rng(seed)
        items = [_random_bits(item, program.shots, rng) for item in program.items]
    return models.QuantumProgramResultModel(
        data=[
            models.QuantumProgramResultItemModel(
                results={name: CompressedTensorModel.from_numpy(v) for name, v in item.items()},
                metadata=models.ItemMetadataModel(),
            )
            for item in items
        ],
        metadata=models.MetadataModel(chunk_timing=[]),
        passthrough_data=model.quantum_program.passthrough_data,
        semantic_role=model.quantum_program.semantic_role,
    ).model_dump_json()
