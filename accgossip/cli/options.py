"""Groups of flags that several commands share. Each group reaches its command as one checked object."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from accgossip.coordinator.options import ON_FAILURE, RunOptions
from accgossip.launch.local import TRANSPORTS, LaunchOptions
from accgossip.methods.settings import AUTO, DEFAULT_BETA, DEFAULT_TOL, METHODS, SAMPLINGS, Settings
from accgossip.wire.failure import DEFAULT_JOIN_TIMEOUT_S, DEFAULT_TIMEOUT_S

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

FROM_ENVIRONMENT = {"auto_envvar_prefix": "ACCGOSSIP"}
"""Context settings under which --some-flag can be given as ACCGOSSIP_SOME_FLAG."""


def group(argument: str | tuple[str, ...], make: Callable[..., Any], /, **flags: Decorator) -> Decorator:
    """Add `flags` to a command, and pass it `make(**their values)` as `argument`.

    For a tuple of arguments, `make` returns a value for each. A flag that two groups share is added once.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**given: object) -> Any:
            # The context still has a shared flag after the outer group has taken it from `given`.
            parsed = click.get_current_context().params
            made = make(**{name: parsed[name] for name in flags})
            passed = {argument: made} if isinstance(argument, str) else dict(zip(argument, made, strict=True))
            others = {name: value for name, value in given.items() if name not in flags}
            return command(**others, **passed)

        present = {parameter.name for parameter in getattr(command, "__click_params__", ())}
        decorated: Command = gathered
        for name, flag in reversed(flags.items()):
            if name not in present:
                decorated = flag(decorated)
        return decorated

    return decorate


def _flag(name: str, kind: Any, metavar: str | None, help: str, default: object = None) -> Decorator:
    return click.option(name, type=kind, metavar=metavar, help=help, default=default, show_default=True)


METHOD = _flag(
    "--method",
    click.Choice((*METHODS, AUTO)),
    None,
    "The update rule. chebyshev and polynomial use every link in each round; auto takes the method and"
    " sampling with the least predicted seconds.",
    "acc2",
)
SAMPLING = _flag(
    "--sampling",
    click.Choice(SAMPLINGS),
    None,
    "acc2's order of edges: random, random with tuned probabilities, or a fixed period.",
    "uniform",
)
TOL = _flag("--tol", float, "E", "Stop at this squared relative error.", DEFAULT_TOL)
MAX_TICKS = _flag("--max-ticks", int, "K", "Give up there.  [default: from the theory, with a margin]")
TICKS = _flag(
    "--ticks", int, "K", "Run exactly K ticks. A round is one tick for each link, and is completed."
)
SEED = _flag("--seed", int, "S", "Fixes a random graph, synthetic values and the edges.", 0)
BETA = _flag("--beta", float, "B", f"The momentum of heavy-ball.  [default: {DEFAULT_BETA}]")
SCHEDULE = _flag("--schedule", str, "FILE", "Replay these edges, one `a b` a line, to the end.")
WINDOW = _flag("--window", int, "W", "Ticks in a broadcast; 1 is lockstep.  [default: chosen for speed]")
RATE = _flag("--rate", float, "HZ", "Pace the ticks by the clock.")
ON_FAILURE_FLAG = _flag(
    "--on-failure",
    click.Choice(ON_FAILURE),
    None,
    "Stop at a lost node or link, or go on without it.",
    "abort",
)
FAILURE_TIMEOUT = _flag(
    "--failure-timeout",
    float,
    "S",
    f"Seconds without a message before a node counts as failed.  [default: {DEFAULT_TIMEOUT_S:g}]",
)
JOIN_TIMEOUT = _flag(
    "--join-timeout", float, "S", "Seconds to wait for others to start.", DEFAULT_JOIN_TIMEOUT_S
)
TRANSPORT = _flag("--transport", click.Choice(TRANSPORTS), None, "[default: ipc, where there is ipc]")
LINK_DELAY = _flag("--link-delay", float, "MS", "Emulate this one-way delay between agents.", 0.0)
LINK_LOSS = _flag("--link-loss", float, "P", "Lose this share of the messages between agents.", 0.0)
LINK_BANDWIDTH = _flag("--link-bandwidth", float, "MBIT", "Emulate links of this many Mbit/s between agents.")
JSON = group("as_json", lambda json: json, json=click.option("--json", is_flag=True, help="Print only JSON."))
OUT = _flag("--out", click.Path(path_type=Path), "DIR", "Save the results in this folder.")
FORCE = click.option("--force", is_flag=True, help="Overwrite earlier results in --out.")

settings_options = group(
    "settings",
    Settings,
    method=METHOD,
    sampling=SAMPLING,
    tol=TOL,
    max_ticks=MAX_TICKS,
    ticks=TICKS,
    seed=SEED,
    beta=BETA,
)
RUN_FLAGS = {
    "window": WINDOW,
    "rate": RATE,
    "on_failure": ON_FAILURE_FLAG,
    "failure_timeout": FAILURE_TIMEOUT,
}
run_flags = group("run_options", RunOptions, **RUN_FLAGS)
expected_links = group(
    "expected",
    LaunchOptions,
    link_delay=_flag("--link-delay", float, "MS", "Predict seconds, for auto, with this one-way delay.", 0.0),
    link_bandwidth=_flag("--link-bandwidth", float, "MBIT", "Predict them with links of this many Mbit/s."),
)
launch_flags = group(
    "local",
    LaunchOptions,
    transport=TRANSPORT,
    link_delay=LINK_DELAY,
    link_loss=LINK_LOSS,
    link_bandwidth=LINK_BANDWIDTH,
)
