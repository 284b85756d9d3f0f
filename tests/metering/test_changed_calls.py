"""A checkpoint that is opened by another call than the one that wrote it."""

import networkx as nx
import pytest
from qiskit.circuit import Parameter
from truth import Spy

from qiskit_crid import BilevelOptimizer, FastSampler, models

T = Parameter("t")
ITEMS = {item: 3.0 + item for item in range(7)}
CUTS = [models.maxcut(nx.path_graph(7)), models.qubo(ITEMS)]


def optimizer(sampler=None, **options):
    return BilevelOptimizer(sampler or FastSampler(), shots=4, seed=1, **options)


def refusing():
    return Spy(0, AssertionError("no job may be bought"))


@pytest.mark.parametrize("rule", [{"patience": 1}, {"max_seconds": 1e-9}])
@pytest.mark.parametrize(("call", "problem"), [("run", models.pricing(ITEMS)), ("front", CUTS)])
def test_a_new_stopping_rule_leaves_no_paid_job_unread(call, problem, rule, tmp_path):
    limits = {"budget": 40, "max_jobs": 10, "checkpoint": tmp_path / "journal"}
    first = getattr(optimizer(), call)(problem, **limits)
    again = getattr(optimizer(refusing()), call)(problem, **limits, **rule)
    assert again.usage == first.usage


@pytest.mark.parametrize(
    "problem",
    [
        models.transverse_ising(nx.path_graph(2), T, {T: (0.2, 2)}),
        models.qubo({"a": -T, "b": -1}, {T: (0.2, 2)}),
    ],
    ids=["ising", "qubo"],
)
def test_a_finished_sweep_does_not_pass_its_first_setting_for_the_best(problem, tmp_path):
    limits = {"budget": 600, "checkpoint": tmp_path / "journal"}
    optimizer().sweep(problem, [0.2, 1, 2], **limits)
    assert optimizer(refusing()).run(problem, **limits).controls == {"t": 2}


def test_mitigation_that_the_spent_budget_cannot_pay_for(tmp_path):
    limits = {"budget": 40, "checkpoint": tmp_path / "journal"}
    optimizer().run(CUTS[0], **limits)
    with pytest.raises(ValueError, match=r"mitigate_readout needs a job .* checkpoint has spent"):
        optimizer(refusing(), mitigate_readout=True).run(CUTS[0], **limits)
