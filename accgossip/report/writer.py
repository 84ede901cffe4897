"""From a saved folder to report.html and figures/."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from accgossip.errors import InputError, listing
from accgossip.methods.table import fallback_notice, method_used
from accgossip.report import page
from accgossip.report.detail import Detail, read_detail
from accgossip.report.figures import NAMES, Plot, error_plots, run_plots
from accgossip.report.page import tag
from accgossip.report.pictures import longest
from accgossip.report.style import SIZE, render, styled
from accgossip.report.track import track_body, track_title
from accgossip.results import folder as run_folder
from accgossip.results.comparison import folder as comparison_folder
from accgossip.results.comparison import wording
from accgossip.results.comparison.record import Case, Comparison, contender
from accgossip.results.comparison.standings import decisive_cost, ranking, standings
from accgossip.results.files import reading, write_atomically, writing
from accgossip.results.result import EXIT_CODES, Result
from accgossip.results.summary import count, numbers, rounds_in_words, size, sweep_in_words, verdict
from accgossip.results.track import folder as track_folder

_LISTED_NODES = 500


def write_report(folder: Path, out: Path, notify: Callable[[str], None]) -> Path:
    """Draw the results in `folder` into `out`, in place of any earlier report.

    Returns the page, and gives warnings to `notify`. Raises `InputError` if `folder` holds no results or
    is damaged, or if `out` cannot be written.
    """
    with reading(folder):
        held = {path.name for path in folder.iterdir()}
    gallery = _Gallery()
    with styled():
        if comparison_folder.INDEX in held:
            if "result.json" in held:
                notify(f"{folder} holds a comparison and a run; this report is of the comparison")
            title, body = "Comparison of gossip methods", list(_comparison_body(folder, gallery))
        elif "result.json" in held and track_folder.is_track_folder(folder):
            tracked = track_folder.load(folder)
            title, body = track_title(tracked), list(track_body(tracked, gallery.show))
        elif "result.json" in held:
            run = run_folder.load(folder)
            title = f"{method_used(run).name} on {count(run.nodes, 'node')}"
            body = list(_run_body(run, read_detail(run, folder), gallery))
        else:
            raise InputError(
                f"{folder} holds neither result.json nor {comparison_folder.INDEX}: give a folder that"
                " `run`, `simulate`, `track` or `compare` has filled with --out"
            )
    gallery.save(out / "figures")
    heading = tag("p", "accgossip report", kind="brand"), tag("h1", title)
    write_atomically(out / "report.html", page.document(title, [*heading, *body]))
    if not gallery.legible:
        notify(
            "no font was found for some names, so the PNG files show boxes; the page and SVG keep the text"
        )
    return out / "report.html"


class _Gallery:
    """Keeps the figures' files until all are drawn, so that a damaged folder changes nothing on disk."""

    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}
        self.legible = True

    def show(self, plots: Iterable[Plot], prefix: str = "") -> Iterator[Element]:
        pictures, absent = [], []
        for name, title, caption, figure in plots:
            if figure is None:
                absent.append(tag("p", f"{title}: {caption[0].lower()}{caption[1:]}", kind="soft"))
                continue
            files, legible = render(figure)
            self.legible &= legible
            self._files |= {f"{prefix}{name}.{suffix}": content for suffix, content in files.items()}
            pictures.append(page.picture(files["svg"], title, caption, wide=figure.get_figwidth() > SIZE[0]))
        yield tag("div", *pictures, kind="figures")
        yield from absent

    def save(self, folder: Path) -> None:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            for path in folder.iterdir():
                ours = re.fullmatch(rf"(\d+-)?({'|'.join(NAMES)})\.(png|svg)", path.name)
                if ours and path.name not in self._files:  # It would pass for a figure of these results.
                    path.unlink()
        for name, content in self._files.items():
            write_atomically(folder / name, content)


def _run_body(run: Result, detail: Detail, gallery: _Gallery) -> Iterator[Element]:
    yield tag("p", verdict(run), kind="warning" if EXIT_CODES[run.status] or run.lost else "verdict")
    if run.fallback:
        yield tag("p", f"This run was {fallback_notice(run)}.", kind="soft")
    if run.epochs > 1:
        started = f"The averaging began {run.epochs} times, as nodes or links came and went."
        yield tag("p", f"{started} The ticks, traffic and figures are those of the last time.", kind="soft")
    parameters, seconds = run.parameters, run.seconds
    rows = [
        ("network", size(run.nodes, run.edges)),
        ("spectrum", f"λ₂ = {parameters['lambda2']:.4g}, ν = {parameters['nu']:.4g}"),
        ("traffic", f"{count(run.messages, 'message')}, {count(run.bytes, 'byte')}"),
        ("gossip", f"{seconds['consensus']:.3f} s"),
        ("start-up", f"{seconds['startup']:.2f} s"),
        ("seed", str(run.seed)),
    ]
    if run.true_average is not None:
        rows.insert(0, (f"true average of {listing(run.columns, 3)}", numbers(run.true_average)))
    if method_used(run).fit_sweep:
        rows.append(("sweep", sweep_in_words(parameters)))
    if {"planned_rounds", "bound"} <= parameters.keys():
        rows.append(("bound", rounds_in_words(parameters)))
    if run.lost:
        rows.append(("lost", listing(run.lost, 40)))
    yield page.facts(rows)
    errors = error_plots({method_used(run).name: [run]}, simulated=False)
    yield from gallery.show(itertools.chain(errors, run_plots(run, detail)))
    yield from _node_tables(run, detail)


def _comparison_body(folder: Path, gallery: _Gallery) -> Iterator[Element]:
    comparison = comparison_folder.load(folder)
    conditions = wording.conditions(comparison)
    if comparison.status == "interrupted":
        yield tag("p", conditions.pop(0), kind="warning")
    yield tag("p", " ".join(conditions), kind="soft")
    for number, case in enumerate(comparison.cases, 1):
        yield tag("h2", case.topology)
        yield tag("p", size(case.nodes, case.edges), kind="soft")
        if not case.runs:
            yield tag("p", "No run on this network finished.", kind="warning")
            continue
        yield from (tag("p", line, kind="verdict") for line in wording.winner(case, comparison.simulated))
        yield from (tag("p", line, kind="warning") for line in wording.shortfalls(case))
        header, *rows = wording.table(case, comparison.simulated)
        yield page.table(header, rows)
        yield from (tag("p", line, kind="soft") for line in wording.notes(case))
        run = _example(case, comparison)
        detail = read_detail(run, comparison_folder.run_path(folder, number, contender(run), run.seed))
        errors = error_plots(case.by_method(), comparison.simulated)
        yield from gallery.show(itertools.chain(errors, run_plots(run, detail)), f"{number}-")
        yield from _node_tables(run, detail)
        each = ([contender(run), str(run.seed), verdict(run)] for run in case.runs)
        yield page.folded("Every run", page.table(["method", "seed", "outcome"], each))


def _example(case: Case, comparison: Comparison) -> Result:
    """The run whose values and waits are shown: the first of the best method."""
    order = ranking(standings(case, comparison.simulated), decisive_cost(comparison.simulated))
    return case.by_method()[order[0]][0] if order else case.runs[0]


def _node_tables(run: Result, detail: Detail) -> Iterator[Element]:
    """The figures cut long names short, and these tables give them whole."""
    names = detail.names
    if detail.link_waits:
        links = ([names[i], names[j], f"{waited:.3f}"] for (i, j), waited in longest(detail.link_waits))
        yield page.folded("The links waited on longest", page.table(["node", "node", "seconds"], links))
    if run.values:
        header = ["node", f"value at tick {run.ticks:,}"]
        rows = [[name, numbers(x)] for name, x in itertools.islice(run.values.items(), _LISTED_NODES)]
        if detail.node_waits:
            waited = {names[i]: seconds for i, seconds in detail.node_waits.items()}
            header, rows = (
                [*header, "seconds waited"],
                [[*row, f"{waited.get(row[0], 0):.3f}"] for row in rows],
            )
        which = "The nodes" if len(rows) == len(run.values) else f"The first {len(rows)} nodes"
        yield page.folded(f"{which} ({method_used(run).name}, seed {run.seed})", page.table(header, rows))
