"""A problem whose tables cannot fit is refused before they are made."""

import networkx as nx
import numpy as np
import pytest

from qiskit_crid import models


@pytest.mark.parametrize(
    "build",
    [
        lambda: models.maxcut(nx.cycle_graph(50_000)),
        lambda: models.maxcut(nx.empty_graph(50_000)),
        lambda: models.portfolio(np.ones(1200), np.eye(1200), num_assets=5),
        lambda: models.constrain(
            models.maxcut(nx.cycle_graph(1200)),
            models.Constraint(dict.fromkeys(range(1200), 1), "==", 600),
        ),
    ],
)
def test_too_many_terms_or_qubits(build):
    with pytest.raises(ValueError, match=r"too large to build: .* terms on (50,000|1,200) qubits"):
        build()
