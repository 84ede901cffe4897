"""A comparison folder: comparison.json, runs.csv, and a run folder for each run under runs/."""

import contextlib
import re
from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta

from accgossip.errors import InputError
from accgossip.methods.settings import one_of
from accgossip.results import folder as run_folder
from accgossip.results.comparison.record import CONTENDERS, REFERENCE, Case, Comparison, Design, contender
from accgossip.results.comparison.standings import COSTS, Standing, costs, reference_standing, standings
from accgossip.results.files import (
    checked,
    json_text,
    parse_record,
    reading,
    write_atomically,
    write_table,
    writing,
)
from accgossip.results.result import Result
from accgossip.wire.messages import Counted

FORMAT = 1
INDEX = "comparison.json"
FILES = (INDEX, "runs.csv", "runs")

_RUN_FIELDS = ("method", "seed", "status", "relative_error", *COSTS)


class _ListedRun(TypedDict):
    method: str
    seed: Counted
    ticks: Any
    """It must equal the run's own."""


class _Reference(TypedDict):
    rounds: list[Counted | None]


class _Network(TypedDict):
    topology: str
    nodes: Counted
    edges: Counted
    runs: list[_ListedRun]
    chebyshev: NotRequired[_Reference]


class _Index(TypedDict):
    """What is read of comparison.json, besides the fields of `Design`, which checks its own."""

    status: str
    values: str | None
    links: dict[str, Any] | None
    networks: Annotated[list[_Network], Meta(min_length=1)]


def run_path(folder: Path, number: int, method: str, seed: int) -> Path:
    """Networks go by their number from 1, since a topology need not be a possible file name."""
    return folder / "runs" / f"{number}-{method}-{seed}"


def to_record(comparison: Comparison) -> dict[str, Any]:
    """The content of comparison.json."""
    return {
        "format": FORMAT,
        "status": comparison.status,
        **asdict(comparison.design),
        "values": comparison.values,
        "simulated": comparison.simulated,
        "links": comparison.links,
        "networks": [_case_record(case, comparison.simulated) for case in comparison.cases],
    }


def _case_record(case: Case, simulated: bool) -> dict[str, Any]:
    medians = {name: _standing_record(standing) for name, standing in standings(case, simulated).items()}
    runs = [dict(zip(_RUN_FIELDS, _run_row(run), strict=True)) for run in case.runs]
    record = {
        "topology": case.topology,
        "nodes": case.nodes,
        "edges": case.edges,
        "methods": medians,
        "runs": runs,
    }
    if case.fallback:
        record["fallback"] = case.fallback
    if reference := reference_standing(case):
        record[REFERENCE] = {**_standing_record(reference), "rounds": case.reference_rounds}
    return record


def _standing_record(standing: Standing) -> dict[str, Any]:
    return {
        "runs": standing.runs,
        "converged": standing.converged,
        **{cost: standing.costs[cost]._asdict() if cost in standing.costs else None for cost in COSTS},
        "speedup": {cost: standing.speedup.get(cost) for cost in ("ticks", "seconds")},
    }


def _run_row(run: Result) -> list[object]:
    return [contender(run), run.seed, run.status, run.relative_error, *costs(run).values()]


def clear_runs(folder: Path) -> None:
    """Remove the runs of an earlier comparison, and nothing else."""
    for path in folder.glob("runs/*"):
        if re.fullmatch(rf"\d+-({'|'.join(CONTENDERS)})-\d+", path.name) and not path.is_symlink():
            with contextlib.suppress(OSError):
                for name in run_folder.RUN_FILES:
                    (path / name).unlink(missing_ok=True)
                path.rmdir()


def save_run(run: Result, number: int, folder: Path) -> None:
    """Write a run on network `number`. Raises `InputError` if that fails."""
    path = run_path(folder, number, contender(run), run.seed)
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
        run_folder.save(run, path)


def save_index(comparison: Comparison, folder: Path) -> None:
    """List the runs, which must already be saved."""
    rows = ([case.topology, *_run_row(run)] for case in comparison.cases for run in case.runs)
    write_table(folder / "runs.csv", [["topology", *_RUN_FIELDS], *rows])
    write_atomically(folder / INDEX, json_text(to_record(comparison)))


def load(folder: Path) -> Comparison:
    """Read a comparison back. Its medians are computed anew from the runs.

    Raises `InputError`, with the file at fault, if the folder is damaged.
    """
    with reading(path := folder / INDEX):
        record = parse_record(path.read_bytes(), FORMAT)
        index = checked(record, _Index)
        one_of("'status'", index["status"], ("completed", "interrupted"))
        design = Design(**{field.name: record[field.name] for field in fields(Design)})
        cases, listed = [], []
        for number, network in enumerate(index["networks"], 1):
            cases.append(Case(network["topology"], network["nodes"], network["edges"]))
            if "chebyshev" in network:
                cases[-1].reference_rounds = network["chebyshev"]["rounds"]
            for entry in network["runs"]:
                one_of(f"the 'method' of a run on network {number}", entry["method"], design.methods)
                listed.append((number, entry))
    for number, entry in listed:
        run = run_folder.load(place := run_path(folder, number, entry["method"], entry["seed"]))
        if (contender(run), run.seed, run.ticks) != (entry["method"], entry["seed"], entry["ticks"]):
            raise InputError(f"{place} is not the run that {path} lists")
        cases[number - 1].runs.append(run)
    return Comparison(design, index["values"], index["links"], cases, index["status"])
