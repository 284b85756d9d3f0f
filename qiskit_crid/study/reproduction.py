"""The paper's tables and figures, from one call."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from .._support import FilePath, require_extra, write_atomically
from ._protocol import BUDGET, SOLVE, experiments
from ._tables import TABLES
from ._workers import check_workers, open_workers
from .results import Study, write_csv
from .runner import run_study


def reproduce(
    folder: FilePath = "reproduction",
    *,
    quick: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool | None = None,
) -> str:
    """Run the paper's experiments, and write its tables and figures (extras `fast` and `plot`).

    In a script, call this under `if __name__ == "__main__":`.

    Args:
        folder: Where everything goes. Runs that it already holds are not repeated.
        quick: Use 5 instances of each experiment in place of 300.
        workers: How many local processes to use; by default one for each core.
        cluster: In their place, the address of a Dask scheduler (extra `cluster`).
        progress: Whether to show bars on stderr; by default, only on a terminal.

    Returns:
        The tables as Markdown, with the paper's figures alongside.
    """
    missing = []
    for module, extra in (("numba", "fast"), ("matplotlib", "plot")):
        try:
            require_extra(module, extra, "")
        except ImportError:
            missing.append((module, extra))
    if missing:
        modules, extras = zip(*missing, strict=True)
        raise ImportError(
            f"reproducing the paper needs {' and '.join(modules)}: in a clone of qiskit-crid, "
            f'run pip install ".[{",".join(extras)}]"'
        )
    check_workers(workers, cluster, None)
    target, plan = Path(folder), experiments(quick)
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"folder must be one that can be written, got {folder}: {error.strerror}"
        ) from None
    with open_workers(workers, cluster, None) as pool:
        studies = {
            name: run_study(
                instances,
                methods,
                budget=BUDGET,
                every=SOLVE,
                path=target / f"{name}.jsonl",
                executor=pool,
                progress=progress,
            )
            for name, (instances, methods) in plan.items()
        }
    text = _write_tables(target, studies)

    # The one import that points up the layout, as figures are drawn in `plot` alone.
    from ..plot._paper import draw_paper_figures

    # Studies keep scores and not histories, so the first instance's runs are made again.
    (example, *_), methods = plan["periodic"]
    seed = studies["periodic"].runs[0].seed
    runs = {method.name: method.solve(example.build(), BUDGET, seed) for method in methods}
    draw_paper_figures(target, studies, runs)
    return text


def _write_tables(folder: Path, studies: Mapping[str, Study]) -> str:
    for name, study in studies.items():
        study.to_csv(folder / f"runs-{name}.csv")
    for table in TABLES:
        write_csv(folder / f"table-{table.name}.csv", table.cells(studies))
    count = len(studies["periodic"].values("CR-ID"))
    opening = (
        f"Mean ± standard deviation over {count} instances (the paper: 300), at a budget of "
        f"{BUDGET} evaluations.\nΔ is the first method minus the second, paired by instance."
    )
    text = "\n\n".join([opening, *(table.markdown(studies) for table in TABLES)]) + "\n"
    write_atomically(folder / "tables.md", text)
    return text
