"""`inspect`: how the files were understood, and what a run would cost."""

import contextlib
from dataclasses import replace
from typing import Any

import click

from accgossip.cli import display, inputs
from accgossip.cli.options import JSON, METHOD, SAMPLING, SEED, TOL, expected_links, group
from accgossip.cli.series import series_facts, series_rows
from accgossip.errors import listing
from accgossip.jobs.run import PLAIN_LINKS, conditions_of
from accgossip.launch.local import LaunchOptions
from accgossip.methods.error import ErrorMetric
from accgossip.methods.forecast import Conditions, fastest, forecast
from accgossip.methods.plan import Plan, fallback_notice, make_plan, with_rounds, with_sweep
from accgossip.methods.polynomial import NoRounds
from accgossip.methods.settings import AUTO, PAIR_METHODS, ROUND_METHODS, Settings
from accgossip.readers import GraphOptions, SeriesOptions, ValueOptions, Values, load_network, load_values
from accgossip.results.comparison.record import SWEEP, TUNED, method_name
from accgossip.results.files import json_text
from accgossip.results.summary import count, numbers, rounds_in_words, size, sweep_in_words
from accgossip.simulator.simulation import simulate_plan
from accgossip.topologies.network import Network

_SIMULATED_TICKS = 2_000_000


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
    played = series_facts(*series, network, display.notify, reading.append) if series else None
    plans = _plans(network, settings)
    conditions = conditions_of(expected, len(values.columns))
    chosen = fastest([plans[name] for name in ("polynomial", SWEEP) if name in plans], conditions)
    degrees = network.degrees()
    facts: dict[str, Any] = {
        "nodes": network.n,
        "edges": network.m,
        "degree": {"min": int(degrees.min()), "max": int(degrees.max())},
        "lambda2": plans["acc2"].spectrum.lambda2,
        "nu": plans["acc2"].spectrum.nu,
        "exact": plans["acc2"].spectrum.exact,
        "predicted_ticks": {name: plan.predicted_ticks for name, plan in plans.items()},
        "rates": {name: plan.rate for name, plan in plans.items() if name != "heavy-ball"},
        "tuned_gain": plans[TUNED].rate / plans["acc2"].rate,
        "reading": reading,
        "sweep": sweep.parameters() if (sweep := plans[SWEEP].sweep) else None,
        "fallback": plans[SWEEP].fallback,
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
        asked = (
            chosen if settings.method == AUTO else plans.get(method_name(settings.method, settings.sampling))
        )
        facts |= _forecast(asked or make_plan(network, settings), values, conditions)
    click.echo(
        json_text(facts) if as_json else _in_words(facts, network, values, settings.tol, expected), nl=False
    )


def _plans(network: Network, settings: Settings) -> dict[str, Plan]:
    uniform = make_plan(network, replace(settings, method="acc2", sampling="uniform"))
    plans = {
        method: replace(uniform, settings=replace(uniform.settings, method=method)) for method in PAIR_METHODS
    }
    tuned = make_plan(network, replace(settings, method="acc2", sampling="tuned"))
    plans |= {TUNED: tuned, SWEEP: with_sweep(tuned)}
    with contextlib.suppress(NoRounds):
        plans |= {method: with_rounds(uniform, method) for method in ROUND_METHODS}
    return plans


def _rounds(plan: Plan) -> dict[str, Any]:
    assert plan.rounds
    bounds = plan.rounds.bounds.tolist()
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
    name, delay_ms = method_name(plan.method, plan.sampling), 1000 * conditions.delay_s
    basis = {"method": name, "link_delay_ms": delay_ms, "ticks": ahead.ticks, "chain": ahead.chain}
    return {"predicted_seconds": ahead.seconds, "forecast": basis}


def _in_words(
    facts: dict[str, Any], network: Network, values: Values, tol: float, links: LaunchOptions
) -> str:
    degree = facts["degree"]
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
        ("sweep", sweep_in_words(facts["sweep"]) if facts["sweep"] else fallback_notice(facts["fallback"])),
    ]
    if fitted := facts["rounds"].get("polynomial"):
        rows.append(("rounds", f"with --method polynomial, {rounds_in_words(fitted)}"))
        if fitted["fallback"]:
            rows.append(("rounds", fallback_notice(fitted["fallback"], "polynomial")))
    if "series" in facts:
        rows += series_rows(facts["series"])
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
    choice = method_name(**facts[AUTO])
    for name, ticks in facts["predicted_ticks"].items():
        notes = [count(ticks // max(1, network.m), "round")] * (name in ROUND_METHODS)
        notes += ["the choice of --method auto"] * (name == choice)
        lines.append(
            f"  {name:<11}{ticks:>14,}{facts['seconds'][name]:>12,.3f} s  {', '.join(notes)}".rstrip()
        )
    return "\n".join(lines) + "\n"
