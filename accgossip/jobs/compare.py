"""Carry out a comparison, and save each run as it ends."""

import contextlib
import functools
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from types import FrameType

from accgossip.errors import InputError
from accgossip.jobs.run import PLAIN_LINKS, Processes, Reading, conditions_of
from accgossip.launch.local import check_launch, launch
from accgossip.methods.forecast import fastest_plan
from accgossip.methods.plan import Plan, PlanBuilder
from accgossip.methods.polynomial import NoRounds
from accgossip.readers import Notify, Values, load_values
from accgossip.results.comparison import folder
from accgossip.results.comparison.record import REFERENCE, Case, Comparison, Design
from accgossip.results.files import claim
from accgossip.results.result import Result, TracePoint
from accgossip.simulator.simulation import simulate_plan
from accgossip.topologies.network import Network

_LINK_FLAGS = ("link_delay", "link_loss", "link_bandwidth", "rate", "window", "transport")
_COMPILED_FROM_TICKS = 1_000_000


class ComparisonObserver:
    """Is told how a comparison advances. This one ignores it."""

    def sampled(self, case: Case, plan: Plan, point: TracePoint) -> None:
        """The run of `plan` has reached `point`."""

    def finished(self, case: Case, run: Result) -> None:
        """A run has ended, and has been saved if the comparison is."""


@dataclass(frozen=True)
class _Inputs:
    """What was read for one topology."""

    network: Network
    values: Values | None
    """None where each seed draws its own."""
    reading_s: float


class ComparisonJob:
    """Runs `design` on `topologies`, from the file of `reading` or else Gaussian values.

    Without `processes` it simulates. It reads every input when it is made, and raises `InputError` for a
    bad one. `comparison` holds the runs so far, whatever happens.
    """

    def __init__(
        self,
        topologies: Sequence[str],
        reading: Reading,
        design: Design,
        notify: Notify,
        processes: Processes | None = None,
    ) -> None:
        if reading.values == "-" and len(topologies) > 1:
            raise InputError("standard input can be read only once: give --values a file")
        self._design, self._processes, self._notify = design, processes, notify
        self._inputs, cases = [], []
        for topology in topologies:
            began_at = time.monotonic()
            network, table = reading.load(topology, design.seed, notify)
            if processes:
                check_launch(network, len(table.columns), False, *processes)
            self._inputs.append(
                _Inputs(network, table if reading.values else None, time.monotonic() - began_at)
            )
            cases.append(Case(topology, network.n, network.m))
        links = None
        if processes:
            flags = asdict(processes[0]) | asdict(processes[1])
            links = {name: flags[name] for name in _LINK_FLAGS}
        self.comparison = Comparison(design, reading.values, links, cases)

    def run(
        self, out: Path | None = None, force: bool = False, observer: ComparisonObserver | None = None
    ) -> None:
        """Run to the end or to Ctrl-C, which drops only the run in progress."""
        comparison, observer = self.comparison, observer or ComparisonObserver()
        with contextlib.nullcontext() if out is None else claim(out, folder.FILES, force):
            if out:
                folder.save_index(comparison, out)
                folder.clear_runs(out)
            with contextlib.suppress(KeyboardInterrupt), _interrupts() as interrupted:
                for number, case in enumerate(comparison.cases, 1):
                    for run in self._runs(case, self._inputs[number - 1], observer):
                        if run.status != "interrupted":
                            self._keep(run, number, out)
                            observer.finished(case, run)
                        if run.status == "interrupted" or interrupted():
                            raise KeyboardInterrupt
                comparison.status = "completed"
            if out:
                folder.save_index(comparison, out)

    def _keep(self, run: Result, number: int, out: Path | None) -> None:
        if out:
            # The detail is most of a run's size on disk, and one seed shows what there is to see.
            plain = run.seed != self._design.seed and run.status == "converged"
            folder.save_run(replace(run, _detail={}) if plain else run, number, out)
        self.comparison.cases[number - 1].runs.append(replace(run, values={}, _detail={}))
        if out:
            folder.save_index(self.comparison, out)

    def _runs(self, case: Case, inputs: _Inputs, observer: ComparisonObserver) -> Iterator[Result]:
        """The methods take turns, so that a change in the machine's load falls on all alike."""
        design, builder = self._design, PlanBuilder(inputs.network)
        plans = self._plans(builder, inputs)
        # One kernel serves every method: were only the long runs compiled, they would seem the quickest.
        compile = (
            design.seeds * sum(plan.predicted_ticks for plan, _ in plans if not plan.rounds)
            > _COMPILED_FROM_TICKS
        )
        reference = None if self._processes else self._reference(builder, plans)
        for seed in range(design.seed, design.seed + design.seeds):
            values = inputs.values or load_values(None, inputs.network, seed=seed, notify=self._notify)
            for shared, planning_s in plans:
                plan = replace(shared, settings=replace(shared.settings, seed=seed))

                def progress(point: TracePoint, plan: Plan = plan) -> None:
                    observer.sampled(case, plan, point)

                # Each run is charged what it would have spent before its first tick, had it run alone.
                began_at = time.monotonic() - inputs.reading_s - planning_s
                given = plan, values.array, values.columns
                if self._processes:
                    yield launch(*given, *self._processes, began_at=began_at, progress=progress)
                    continue
                # Numba loads on first use, which is start-up too.
                if compile and seed == design.seed and not plan.rounds:
                    one_tick = replace(plan, settings=replace(plan.settings, ticks=1, max_ticks=None))
                    if simulate_plan(one_tick, *given[1:], compile=True).status == "interrupted":
                        raise KeyboardInterrupt
                yield simulate_plan(*given, began_at=began_at, progress=progress, compile=compile)
            if reference:
                counted = simulate_plan(reference, values.array, values.columns)
                if counted.status == "interrupted":
                    raise KeyboardInterrupt
                case.reference_rounds.append(counted.rounds if counted.status == "converged" else None)

    def _reference(self, builder: PlanBuilder, plans: list[tuple[Plan, float]]) -> Plan | None:
        if REFERENCE in self._design.methods:
            return plans[self._design.methods.index(REFERENCE)][0]
        try:
            return builder.plan(self._design.settings(REFERENCE, self._design.seed))
        except NoRounds:
            return None

    def _plans(self, builder: PlanBuilder, inputs: _Inputs) -> list[tuple[Plan, float]]:
        """Each method's plan, and the seconds that it would have taken alone."""

        @functools.cache
        def shared_s(tuned: bool) -> float:
            began_at = time.monotonic()
            builder.weights_and_spectrum(tuned)
            return time.monotonic() - began_at

        plans = []
        for name in self._design.methods:
            settings = self._design.settings(name, self._design.seed)
            if settings.asked:
                spent_s = shared_s(settings.asked.tuned)
                began_at = time.monotonic() - spent_s
                plan = builder.plan(settings)
            else:  # Auto shares nothing, since what it has to plan depends on what it finds.
                links = self._processes[1] if self._processes else PLAIN_LINKS
                conditions = conditions_of(links, len(inputs.values.columns) if inputs.values else 1)
                began_at = time.monotonic()
                plan = fastest_plan(inputs.network, settings, conditions)
            plans.append((plan, time.monotonic() - began_at))
        return plans


@contextlib.contextmanager
def _interrupts() -> Iterator[Callable[[], bool]]:
    """Remember Ctrl-C: a run that it catches in the moment of converging swallows the exception."""
    seen = []

    def note(number: int, frame: FrameType | None) -> None:
        seen.append(number)
        raise KeyboardInterrupt

    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    restore.callback(signal.signal, number, signal.signal(number, note))
        yield lambda: bool(seen)
