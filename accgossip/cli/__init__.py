"""The command line."""

import functools
import gc
import importlib
import logging
import os
import signal
import sys
from typing import Any

import click

from accgossip.cli import streams
from accgossip.errors import GossipError, InputError
from accgossip.results.result import EXIT_BAD_INPUT, EXIT_CODES

# Each command is the function of its name, in the module of its name. That module is imported only when
# the command is used, so the line that `accgossip --help` shows for it stands here.
_COMMANDS = {
    "run": "Average with one OS process per node, on this machine.",
    "simulate": "Compute the same numbers as `run`, in one process.",
    "track": "Follow the mean of readings that change, on this machine.",
    "spawn": "Run your own command in a process for each node.",
    "inspect": "Show a network's size, spectrum and predicted ticks.",
    "compare": "Run several methods and seeds, and say which is fastest.",
    "report": "Draw a saved run or comparison as one HTML file.",
    "coordinator": "Admit the agents and the collector, and broadcast the ticks.",
    "collector": "Measure a network's convergence, and print the result.",
    "agent": "Be one node of a network.",
    "compose": "Write a deployment with a container for each node.",
    "keygen": "Write a new cluster key.",
    "peer": "Be one node of a network that has no coordinator.",
    "status": "Show a running network as one of its nodes sees it.",
}


def _log_to_stderr(context: click.Context, _: click.Parameter, verbosity: int) -> None:
    if verbosity:
        logger, handler = logging.getLogger("accgossip"), logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(asctime)s.%(msecs)03d %(message)s", "%H:%M:%S"))
        context.call_on_close(functools.partial(logger.setLevel, logger.level))
        context.call_on_close(functools.partial(logger.removeHandler, handler))
        logger.setLevel(logging.INFO if verbosity == 1 else logging.DEBUG)
        logger.addHandler(handler)


_VERBOSE = click.Option(
    ["-v", "--verbose"],
    count=True,
    expose_value=False,
    callback=_log_to_stderr,
    help="Log joins, losses and epochs on standard error; -vv adds resends.",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        gc.disable()  # Imports make many objects and no garbage, so collecting among them is lost time.
        try:
            module = importlib.import_module(f"{__name__}.{cmd_name}")
        finally:
            gc.freeze()
            gc.enable()
        command: click.Command = getattr(module, cmd_name)
        if _VERBOSE not in command.params:
            command.params.append(_VERBOSE)
        return command

    def main(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().main(*args, **kwargs)
        except GossipError as error:  # Not in `invoke`, since even --help can fail to write.
            click.echo(f"error: {error}", err=True)
            sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_CODES["failed"])

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except MemoryError:
            click.echo("error: this input needs more memory than the process may use", err=True)
            sys.exit(EXIT_BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            sys.exit(EXIT_CODES["interrupted"])


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="accgossip")
def cli() -> None:
    """Average values across a network whose nodes talk only to their neighbours.

    TOPOLOGY is a file, or one of cycle:32, path:8, grid:10x10, torus:8x8, rgg:100, complete:16,
    star:16, barbell:32, regular:64,4 and hypercube:6.
    """


def main() -> None:
    """Run the command that `sys.argv` names, and exit with its code."""
    # Before NumPy loads. Idle BLAS threads spin, which on a busy machine costs far more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A script's background job inherits SIGINT as ignored, and a container's first process ignores SIGTERM.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if hasattr(signal, "SIGCHLD"):  # Where it is ignored, no child's exit code can be read.
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    streams.protect()
    try:
        cli(prog_name="accgossip")
    finally:  # Python drops its handlers as it exits, and a late signal would replace the exit code.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
