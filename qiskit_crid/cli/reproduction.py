"""`reproduce`: the paper's tables and figures."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from qiskit_crid.plot.paper import draw_paper_figures
from qiskit_crid.study.paper.protocol import BUDGET, SOLVE, experiments
from qiskit_crid.study.paper.tables import TABLES
from qiskit_crid.study.results import Study
from qiskit_crid.study.runner import run_study
from qiskit_crid.study.workers import check_workers, open_workers
from qiskit_crid.util.extras import install_command, require_extra
from qiskit_crid.util.files import FilePath, write_atomically
from qiskit_crid.util.spreadsheets import write_csv


def reproduce(
    folder: FilePath, *, quick: bool = False, workers: int | None = None, cluster: str | None = None
) -> str:
    """Run what `folder` does not hold yet, write tables and figures, and return the Markdown."""
    missing = {}
    for module, extra in (("numba", "fast"), ("matplotlib", "plot")):
        try:
            require_extra(module, extra, "")
        except ImportError:
            missing[extra] = module
    if missing:
        needed = " and ".join(missing.values())
        raise ImportError(f"reproducing the paper needs {needed}: run {install_command(missing)}")
    check_workers(workers, cluster, None)
    target = Path(folder)
    plan = experiments(quick)
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"--output must be a folder that can be written, got {folder}: {error.strerror}"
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
            )
            for name, (instances, methods) in plan.items()
        }
    text = _write_tables(target, studies)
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
