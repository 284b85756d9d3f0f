"""The risk aversions of a portfolio's sweep, when the user gives none."""

from __future__ import annotations

import contextlib
from pathlib import Path

from qiskit_crid.cli.console import note
from qiskit_crid.cli.controls import DEFAULT_STEPS, Controls
from qiskit_crid.metering import schema
from qiskit_crid.models.aversions import risk_aversions
from qiskit_crid.models.readers.returns import Returns

# The most bytes read of a line. A checkpoint's second line names its problem, and is far shorter.
_LONGEST_LINE = 2**16


def default_aversions(returns: Returns, num_assets: int, checkpoint: str | None) -> Controls:
    """Settings that cross the whole frontier, unless a checkpoint was begun over 0:10."""
    if num_assets >= len(returns.assets) or _begun_over_0_to_10(checkpoint):
        return Controls.parse(["risk_aversion=0:10"], sweep=True)
    values = risk_aversions(returns.means, returns.covariance, num_assets, DEFAULT_STEPS)
    note(
        f"Took risk_aversion from the data: 0 to {values[-1]:g}. `front` also finds the portfolios "
        "between these settings."
    )
    return Controls({"risk_aversion": tuple(values)})


def _begun_over_0_to_10(checkpoint: str | None) -> bool:
    """Whether a checkpoint has the default range of release 0.1.0, which it must then keep."""
    # Whatever is wrong with the file, the run will say so.
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if checkpoint is not None:
            with Path(checkpoint).open("rb") as file:
                file.readline(_LONGEST_LINE)
                line = file.readline(_LONGEST_LINE)
            event = schema.from_line(line.rstrip(b"\n"), checkpoint)
            return event is not None and schema.read_run(event)[1].probes[:2] == [0, 10]
    return False
