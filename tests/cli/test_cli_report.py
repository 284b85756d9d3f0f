"""The HTML page holds the result, and nothing that runs or loads."""

import base64
import re
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid import BilevelOptimizer, BilevelProblem, FastSampler, ParametricHamiltonian, models

QUICK = "--budget 60 --max-jobs 5 --shots 64 --seed 1 --save result.json"
HARMLESS = {"html", "head", "meta", "title", "style", "body", "h1", "h2", "p", "div", "img"}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data)

    def figure_texts(self):
        prefix = "data:image/svg+xml;base64,"
        assert all(link.startswith(prefix) for link in self.links)
        svgs = [base64.b64decode(link.removeprefix(prefix)) for link in self.links]
        return ["".join(ElementTree.fromstring(svg).itertext()) for svg in svgs]


def test_a_worst_case_page_has_every_part_and_keeps_labels_as_text(run):
    label = "<script>alert(1)</script>"
    Path("odd.csv").write_text(
        f"from,to,weight\n{label},b,1\nb,c,2*東\n{label},c,3 - 東\n", encoding="utf-8"
    )
    assert run(f"solve odd.csv --control 東=0:3 --worst-case {QUICK}").code == 0
    Path("result.json").rename("R&amp;D.json")
    done = run("report R&amp;D.json")
    page = Page("R&amp;D.html")
    assert (done.code, done.err) == (0, "Wrote R&amp;D.html\n")
    assert page.tags <= HARMLESS | {"table", "tr", "th", "td"}
    assert page.texts[2] == "Max-Cut: 3 nodes, 3 edges"
    assert page.texts[3] == "The best cut found has weight 3.5, at 東 = 0.5 (the worst case)."
    assert {"R&amp;D.json", "Convergence", "Cost", "3,840"} <= {*page.texts}
    picture, *others = page.figure_texts()
    assert label[:9] in picture
    assert ["東" in text for text in others] == [True, True, False]
    switches = page.texts[page.texts.index("What changes") + 1 : page.texts.index("Convergence")]
    assert switches[1::4] == ["0.5", "2"]
    # The node left alone goes from the first to c: either those two move, or b does.
    assert {name[1:] for name in switches[3].split(", ")} in ({label, "c"}, {"b"})


@pytest.mark.parametrize(
    ("line", "figures"), [("path.gph", 2), ("returns.csv --assets 2 --control risk_aversion=1", 1)]
)
def test_with_nothing_to_vary_no_curve_is_drawn(run, line, figures):
    run(f"solve {line} {QUICK}")
    assert run("report result.json -o page.html").code == 0
    assert len(Page("page.html").figure_texts()) == figures


def test_many_controls_are_all_listed_and_some_drawn(run, monkeypatch):
    monkeypatch.setattr("qiskit_crid.result.view._MOST_DRAWN", 1)
    Path("ring.csv").write_text("".join(f"{k},{(k + 1) % 5},1 + t{k}\n" for k in range(5)))
    run(f"solve ring.csv {QUICK}", *(f"--control=t{k}=0:1" for k in range(5)))
    assert run("report result.json").code == 0
    page = Page("result.html")
    assert len(page.links) == 4
    assert page.texts.count("0 to 1") == 5


def test_the_result_is_never_overwritten_and_a_missing_extra_is_named(run, monkeypatch):
    run(f"solve path.gph {QUICK}")
    assert "must not overwrite the result" in run("report result.json -o result.json").err
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    done = run("report result.json")
    assert (done.code, Path("result.html").exists()) == (2, False)
    assert '-m pip install "matplotlib>=' in done.err


def saved(kind):
    optimizer = BilevelOptimizer(FastSampler(threads=1), shots=64, seed=1)
    t = Parameter("t")
    knapsack = models.knapsack({"<b>": 4, "c": t}, {"<b>": 1, "c": 1}, 1, {t: (0, 6)})
    field = SparsePauliOp(["X", "Z"], np.array([1, t], dtype=object))
    spin = BilevelProblem(ParametricHamiltonian(field, {t: (0, 1)}))
    return {
        "leader": lambda: optimizer.run(models.pricing({"a": 5}), budget=20),
        "sweep": lambda: optimizer.sweep(knapsack, [0, 3, 6], budget=20),
        "front": lambda: optimizer.front([models.qubo({"a": 1}), models.qubo({"a": -1})], budget=9),
        "spin": lambda: optimizer.run(spin, budget=60),
        "spin sweep": lambda: optimizer.sweep(spin, [0, 1], budget=60),
    }[kind]()


@pytest.mark.parametrize(
    ("kind", "title", "answer"),
    [
        (
            "leader",
            "Pricing",
            r"The revenue is 4\.9.*, at price_a = (4\.9.*|just under 5)\.",
        ),
        ("sweep", "Knapsack", r"Over 3 settings of t, the value .* lies between 4 and 6\."),
        ("front", "Binary problem: 1 variable", r"Found 2 trade-offs between .* and .*\."),
        ("spin", "Hamiltonian: 1 qubit", r"The lowest energy found is -1\.\d+ ± .*, at t = 1\."),
        (
            "spin sweep",
            "Hamiltonian",
            r"Over 2 settings of t, the energy lies between -1\.\d+ and .*",
        ),
    ],
)
def test_every_kind_of_result_opens_with_its_answer(run, kind, title, answer):
    saved(kind).save("result.json")
    assert run("report result.json").code == 0
    page = Page("result.html")
    assert page.texts[2].startswith(title)
    assert re.fullmatch(answer, page.texts[3])
    assert page.tags <= HARMLESS | {"table", "tr", "th", "td"}
    assert page.figure_texts()


def test_no_switch_point_is_not_claimed_for_what_was_not_searched(run):
    t = Parameter("t")
    problem = models.qubo(dict.fromkeys(range(15), -1 - t), {t: (0, 1)})
    BilevelOptimizer(FastSampler(threads=1), seed=1).run(problem, budget=30).save("result.json")
    run("report result.json")
    texts = Page("result.html").texts
    assert "switch points may be missing" in texts[texts.index("Switch points") + 1]
    assert texts[texts.index("0 to 1") + 1].endswith("0.95 to 1")


def test_a_file_of_the_first_release_has_a_page(run):
    sample = Path(__file__).parents[1] / "samples" / "release_0_1_0" / "constrained.json"
    assert run("report -o old.html", str(sample)).code == 0
    assert {"constrained.json", "not recorded"} <= {*Page("old.html").texts}
