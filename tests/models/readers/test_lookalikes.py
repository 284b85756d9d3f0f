"""Files and tables that would pass for something else."""

import numpy as np
import pandas as pd
import pytest
from truth import inner_optimum

from qiskit_crid import BilevelOptimizer, FastSampler, models
from qiskit_crid.cli import main


@pytest.fixture
def write(tmp_path):
    def written(text, name="problem.txt"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    "text", ["Z0Z1 0.5\nZ1Z2 -1\n", "Z0Z1,0.5\nZ1Z2,-1\n", "0.5 Z0Z1\n-1 Z1Z2\n"]
)
def test_factors_may_be_joined(write, text):
    assert inner_optimum(models.read_problem(write(text)), {}) == -1.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("zz 1\nzi -2\n", "upper case"),
        ("SparsePauliOp(['ZZI', 'IZZ'],\n   coeffs=[ 1.+0.j, -2.+0.j])\n", "to_list"),
        ("0.5*ZZ - 2*IZ + ZI\n", "one term on each row"),
        ("item,value,weight\ntent,9,5\nstove,6,3\nrope,3,1\n", "table of items"),
        ("[[-1,2],[0,-3]]", "numpy.savetxt"),
        ("[[-1  2]\n [ 0 -3]]", "numpy.savetxt"),
        ("{(0, 0): -1, (0, 1): 2}", "numpy.savetxt"),
        ("1 2 3\n2 3 4\n3 4\n4\n", "adjacency list"),
    ],
)
def test_a_refusal_names_what_the_file_is(write, text, cause):
    with pytest.raises(ValueError, match=cause):
        models.read_problem(write(text))


def test_a_stated_format_outranks_the_guess_of_a_pandas_header(write):
    path = write("0,1,2\n0,1,3\n1,2,1\n0,2,1\n")
    assert models.read_graph(path, format="edgelist").size(weight="weight") == 7


@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_a_triangle_of_distances_counts_both_ways(half):
    with pytest.warns(UserWarning, match="same both ways"):
        problem = models.tour(half([[0, 2, 4, 3], [2, 0, 3, 5], [4, 3, 0, 2], [3, 5, 2, 0]]))
    assert BilevelOptimizer(FastSampler(), seed=1).run(problem).best.value == pytest.approx(10)


def test_a_typo_cannot_move_data_to_another_label():
    means = pd.Series({"a": 0.1, "b": 0.5, "c": 0.0})
    with pytest.raises(ValueError, match="moves 'b', 'a' and lacks 'c'"):
        models.portfolio(means, np.eye(3), num_assets=1, assets=["b", "a", "C"])


def test_a_covariance_with_pandas_default_labels_goes_by_position():
    with pytest.warns(UserWarning, match="one order"):
        problem = models.portfolio(
            pd.Series({"a": 0.1, "b": 0.2}), pd.DataFrame(np.diag([1, 3])), num_assets=1
        )
    assert problem.variables == ("a", "b")
    assert problem.decode("10", {"risk_aversion": 1}).value == pytest.approx(3 - 0.2)


def test_only_some_objectives_of_a_front_need_have_a_control(write, capsys):
    files = [
        str(write(f"from,to,weight\na,b,{w}\nb,c,1\n", f"{i}.csv"))
        for i, w in enumerate(["2+t", "-1"])
    ]
    assert main(["front", *files, "--control", "t=1", "--budget", "9"]) == 0
    assert main(["front", *files, "--control", "t=1", "--control", "u=1"]) == 2
    assert "got 'u'" in capsys.readouterr().err
