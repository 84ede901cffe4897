"""`inspect`: how the files were understood, and what a run would cost."""

from typing import Any

import click
import numpy as np

from accgossip.cli import display, inputs
from accgossip.cli.options import JSON, METHOD, SAMPLING, SEED, TOL, expected_links, group
from accgossip.errors import listing
from accgossip.jobs.run import PLAIN_LINKS, conditions_of
from accgossip.launch.local import LaunchOptions
from accgossip.methods.error import ErrorMetric
from accgossip.methods.forecast import AUTO_CHOICES, Conditions, fastest, forecast
from accgossip.methods.plan import Plan, PlanBuilder
from accgossip.methods.settings import AUTO, Settings
from accgossip.methods.table import (
    ACC2,
    POLYNOMIAL,
    SWEEP,
    TABLE,
    TUNED,
    Guarantee,
    fallback_notice,
    method_asked,
)
from accgossip.readers import (
    GraphOptions,
    Notify,
    SeriesOptions,
    ValueOptions,
    Values,
    load_network,
    load_series,
    load_values,
)
from accgossip.results.files import json_text
from accgossip.results.summary import count, numbers, rounds_in_words, size, sweep_in_words
from accgossip.simulator.simulation import simulate_plan
from accgossip.topologies.network import Network

_SIMULATED_TICKS = 2_000_000
_MOST_NODES = 40
_LAYOUTS = {"wide": "a column for each node", "long": "a row for each reading"}
_ORDERS = {
    "rising": "in order of time, as in the file",
    "sorted": "sorted by time",
    "reversed": "from the last row to the first",
    "file": "in the order of the file",
}


@click.command()
@click.argument("topology")
@group("settings", Settings, method=METHOD, sampling=SAMPLING, tol=TOL, seed=SEED)
@expected_links
@JSON
@inputs.value_or_series_options
@inputs.graph_options
def inspect(
    topology: str,
    settings: Settings,
    expected: LaunchOptions,
    as_json: bool,
    graph_options: GraphOptions,
    values_file: str | None,
    value_options: ValueOptions,
    series: tuple[str, SeriesOptions] | None,
) -> None:
    """Show how a network was read, its spectrum, and the predicted ticks and seconds of each method.

    The seconds are those of `run` on this machine, over links with this --link-delay and --link-bandwidth.
    With either of them, the seconds of --method are also predicted for your own values.
    """
    reading: list[str] = []
    voice: dict[str, Any] = {"seed": settings.seed, "notify": display.notify, "explain": reading.append}
    network = load_network(topology, options=graph_options, **voice)
    values = load_values(values_file, network, options=value_options, **voice)
    played = _series_facts(*series, network, display.notify, reading.append) if series else None
    builder = PlanBuilder(network)
    plans = {method_asked(plan).name: plan for plan in builder.plans(settings, TABLE.values())}
    plain, swept = plans[ACC2.name], plans[SWEEP.name]
    conditions = conditions_of(expected, len(values.columns))
    chosen = fastest([plans[method.name] for method in AUTO_CHOICES if method.name in plans], conditions)
    degrees = network.degrees()
    facts: dict[str, Any] = {
        "nodes": network.n,
        "edges": network.m,
        "degree": {"min": int(degrees.min()), "max": int(degrees.max())},
        "lambda2": plain.spectrum.lambda2,
        "nu": plain.spectrum.nu,
        "exact": plain.spectrum.exact,
        "predicted_ticks": {name: plan.predicted_ticks for name, plan in plans.items()},
        "rates": {
            name: plan.rate for name, plan in plans.items() if plan.used.guarantee is not Guarantee.NONE
        },
        "tuned_gain": plans[TUNED.name].rate / plain.rate,
        "reading": reading,
        "sweep": swept.sweep.parameters() if swept.sweep else None,
        "fallback": swept.fallback,
        "rounds": {name: _rounds(plan) for name, plan in plans.items() if plan.rounds},
        "seconds": {name: forecast(plan, conditions).seconds for name, plan in plans.items()},
        AUTO: {"method": chosen.method, "sampling": chosen.sampling},
    }
    if played:
        facts["series"] = played
    if values_file is not None:
        mean = ErrorMetric(values.array.reshape(network.n, -1)).mean
        facts["columns"] = list(values.columns)
        facts["true_average"] = mean.tolist() if values.array.ndim == 2 else float(mean[0])
    if expected != PLAIN_LINKS:
        # A method that has no plan is planned again, for the error that says why.
        asked = chosen if settings.asked is None else plans.get(settings.asked.name) or builder.plan(settings)
        facts |= _forecast(asked, values, conditions)
    click.echo(json_text(facts) if as_json else _in_words(facts, plans, chosen, values, expected), nl=False)


def _rounds(plan: Plan) -> dict[str, Any]:
    assert plan.rounds
    bounds = plan.rounds.bounds
    return {
        "planned_rounds": len(plan.rounds),
        "bound": bounds[-1],
        "bounds": bounds,
        "fallback": plan.fallback,
    }


def _forecast(plan: Plan, values: Values, conditions: Conditions) -> dict[str, Any]:
    """Rounds run to their last bound whatever the values. For other methods a simulation finds the end."""
    ticks = None
    if not plan.rounds and plan.predicted_ticks * len(values.columns) <= _SIMULATED_TICKS:
        ticks = simulate_plan(plan, values.array, values.columns).ticks
    ahead = forecast(plan, conditions, ticks)
    name, delay_ms = plan.used.name, 1000 * conditions.delay_s
    basis = {"method": name, "link_delay_ms": delay_ms, "ticks": ahead.ticks, "chain": ahead.chain}
    return {"predicted_seconds": ahead.seconds, "forecast": basis}


def _in_words(
    facts: dict[str, Any], plans: dict[str, Plan], chosen: Plan, values: Values, links: LaunchOptions
) -> str:
    network, tol, degree = chosen.network, chosen.settings.tol, facts["degree"]
    first_links = ", ".join(
        f"{network.names[i]!r}–{network.names[j]!r}" for i, j in network.edges[:4].tolist()
    )
    rows = [
        *(("read", line) for line in facts["reading"]),
        ("network", f"{size(network.n, network.m)}, degree {degree['min']} to {degree['max']}"),
        ("nodes", listing(network.names, 8)),
        ("links", first_links + (f" and {network.m - 4:,} more" if network.m > 4 else "")),
        (
            "spectrum",
            f"λ₂ = {facts['lambda2']:.6g}, ν = {facts['nu']:.6g}"
            + ("" if facts["exact"] else " (safe bounds)"),
        ),
        ("tuning", f"--sampling tuned multiplies acc2's proven rate by {facts['tuned_gain']:.2f}"),
        ("sweep", fallback_notice(plans[SWEEP.name]) or sweep_in_words(facts["sweep"])),
    ]
    if fitted := plans.get(POLYNOMIAL.name):
        rows.append(("rounds", f"with --method {POLYNOMIAL.rule}, {rounds_in_words(fitted.parameters)}"))
        if notice := fallback_notice(fitted):
            rows.append(("rounds", notice))
    if "series" in facts:
        rows += _series_rows(facts["series"])
    if "columns" in facts:
        held = zip(network.names[:3], values.array[:3].tolist(), strict=True)
        more = f" and {network.n - 3:,} more" if network.n > 3 else ""
        rows.append(("values", ", ".join(f"{name!r} = {numbers(value)}" for name, value in held) + more))
        rows.append(("range", f"{values.array.min():.13g} to {values.array.max():.13g}"))
        rows.append(("average", f"{numbers(facts['true_average'])}  ({listing(facts['columns'], 8)})"))
    if basis := facts.get("forecast"):
        chain = f"{basis['ticks']:,} ticks, of which {basis['chain']:,} must follow one another"
        over = f"{basis['method']} over {basis['link_delay_ms']:g} ms links"
        rows.append(("forecast", f"{facts['predicted_seconds']:.3g} s for {over}: {chain}"))
    lines = [f"{name:<9} {text}" for name, text in rows]
    over = f"{links.link_delay:g} ms links" if links.link_delay else "links with no delay"
    over += f" of {links.link_bandwidth:g} Mbit/s" if links.link_bandwidth else ""
    lines += ["", f"predicted ticks to error {tol:g}, and seconds over {over}"]
    for name, ticks in facts["predicted_ticks"].items():
        notes = [count(ticks // max(1, network.m), "round")] * TABLE[name].in_rounds
        notes += ["the choice of --method auto"] * (name == chosen.used.name)
        lines.append(
            f"  {name:<11}{ticks:>14,}{facts['seconds'][name]:>12,.3f} s  {', '.join(notes)}".rstrip()
        )
    return "\n".join(lines) + "\n"


def _series_facts(
    path: str, options: SeriesOptions, network: Network, notify: Notify, explain: Notify
) -> dict[str, Any]:
    """Read a series, and describe it as JSON can. Raises InputError as `track` would."""
    series = load_series(path, network, options=options, notify=notify, explain=explain)
    array, present = series.array, ~np.isnan(series.array)
    last = array[len(array) - 1 - present[::-1].argmax(axis=0), np.arange(network.n)]
    columns = present.sum(axis=0), np.nanmin(array, axis=0), np.nanmax(array, axis=0), last
    return {
        "layout": series.layout,
        "rows": len(array),
        "times": series.times and {"first": series.times[0], "last": series.times[-1]},
        "order": series.order,
        "nodes": {
            name: dict(zip(("readings", "min", "max", "last"), row, strict=True))
            for name, *row in zip(network.names, *(column.tolist() for column in columns), strict=True)
        },
        "true_average": float(ErrorMetric(last[:, None]).mean[0]),
    }


def _series_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """The result of `_series_facts`, as a heading and a text for each line."""
    nodes, times, rows = facts["nodes"], facts["times"], facts["rows"]
    span = f"{times['first']!r} to {times['last']!r}" if times else "none"
    shown = list(nodes)
    if len(shown) > _MOST_NODES:
        # A failed sensor shows in the fewest readings, or in the lowest or the highest.
        telling = {
            min(nodes, key=lambda name: nodes[name]["readings"]),
            min(nodes, key=lambda name: nodes[name]["min"]),
            max(nodes, key=lambda name: nodes[name]["max"]),
        }
        shown = [name for i, name in enumerate(shown) if i < _MOST_NODES or name in telling]
    table = [["node", "count", "lowest", "highest", "last"]]
    for name in shown:
        taken, *readings = nodes[name].values()
        table.append([repr(name), f"{taken:,}", *(f"{reading:.10g}" for reading in readings)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table]
    if len(shown) < len(nodes):
        lines.append(f"and {len(nodes) - len(shown):,} more, which --json lists")
    return [
        ("series", f"{facts['layout']}, with {_LAYOUTS[facts['layout']]}; {count(rows, 'step')}"),
        ("times", f"{span}; played {_ORDERS[facts['order']]}"),
        *(("" if i else "readings", line) for i, line in enumerate(lines)),
        ("average", f"{facts['true_average']:.13g}  (of each node's last reading)"),
    ]
