"""`peer --follow`: lines of standard input become a tracker's inputs, and its estimates become lines."""

import contextlib
import io
import json
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import click
import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import GossipError, InputError
from accgossip.methods.rule import Value
from accgossip.node.embedded import Node
from accgossip.node.track.tracker import Tracker
from accgossip.readers.source import clean_text
from accgossip.readers.values.single import parse_single
from accgossip.results.files import json_text
from accgossip.threads import start_thread

_LONGEST_LINE = 32 << 20
_ROUNDING = 1e-12
"""A change below this share of the input or the estimate is not printed."""
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.01, 1.0


@dataclass(frozen=True)
class FollowOptions:
    """The tracker's arguments, and how to print. `atol` is the largest change that need not be printed."""

    tracker: str
    interval_s: float
    momentum: bool
    atol: float
    as_json: bool
    stay: bool
    """Whether to go on with the last value once the input has ended."""


def follow(node: Node, first: Value | None, options: FollowOptions, trackers: list[Tracker]) -> None:
    """Track the values on standard input, after `first` if there is one. The tracker joins `trackers`.

    Raises InputError if the input has no good value or cannot be read, and NetworkError if the node stops.
    """
    values = _values()
    if first is None:
        first, _ = next(values, (None, ""))
    if first is None:
        raise InputError("standard input ended without a value: give one on each line, such as 1.5")
    with node.track(first, options.tracker, options.interval_s, options.momentum) as tracker:
        trackers.append(tracker)
        printer, reader = _Printer(node.name, tracker, options), _Reader(values, tracker, first)
        thread = start_thread("input", reader.run)
        pause_s = min(max(options.interval_s, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
        try:
            while thread.is_alive():
                printer.print_if_changed(reader.latest)
                thread.join(pause_s)
        finally:
            reader.stopped = True
        if reader.error:
            raise reader.error
        printer.print_if_changed(reader.latest)
        while options.stay:
            time.sleep(pause_s)
            printer.print_if_changed(reader.latest)


@contextlib.contextmanager
def warnings_on_stderr() -> Iterator[None]:
    """Show lost neighbours, other shapes and fallbacks, unless --verbose shows them already."""
    logger, handler = logging.getLogger("accgossip"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    if not logger.isEnabledFor(logging.INFO):
        logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _warn(text: str) -> None:
    click.echo(f"warning: {text}", err=True)


def _lines() -> Iterator[str | None]:
    """Each line of standard input as soon as it is whole, or None for one that is too long."""
    try:
        # Not sys.stdin: Python aborts if it exits while another thread waits on that.
        with open(0, "rb", closefd=False) as raw:
            encoding = json.detect_encoding(raw.peek(4))  # It knows the byte-order marks.
            text = io.TextIOWrapper(raw, encoding, errors="replace")
            too_long = False
            while line := text.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE and not line.endswith("\n"):
                    if not too_long:
                        yield None
                    too_long = True
                elif too_long:
                    too_long = False
                else:
                    yield line
    except OSError as error:
        raise InputError(f"cannot read standard input: {error.strerror}") from None


def _values() -> Iterator[tuple[Value, str]]:
    """Each good value with its place. Bad lines are reported; empty ones and comments are passed over."""
    for count, line in enumerate(_lines(), 1):
        where = f"line {count} of standard input"
        if line is None:
            _warn(f"{where} is longer than {_LONGEST_LINE:,} characters. It is ignored")
        elif (line := clean_text(line).strip()) and not line.startswith("# "):
            try:
                value = parse_single(line, where)
            except InputError as error:
                _warn(f"{error}. The line is ignored")
            else:
                yield value, where


class _Reader:
    """Updates the tracker, also while standard output is blocked."""

    def __init__(self, values: Iterator[tuple[Value, str]], tracker: Tracker, first: Value) -> None:
        self._values, self._tracker, self.latest = values, tracker, first
        self.error: GossipError | MemoryError | None = None
        self.stopped = False

    def run(self) -> None:
        try:
            for value, where in self._values:
                try:
                    self._tracker.update(value)
                    self.latest = value
                except InputError as error:
                    if self.stopped:
                        return
                    _warn(f"{where}: {error}")
        except (GossipError, MemoryError) as error:
            self.error = error


class _Printer:
    """Prints a line whenever its numbers differ from those of the last by more than rounding.

    A line of JSON is also printed when the members change.
    """

    def __init__(self, node: str, tracker: Tracker, options: FollowOptions) -> None:
        self._node, self._tracker, self._options = node, tracker, options
        self._estimate: Floats | None = None
        self._disagreement = math.inf
        self._members: tuple[str, ...] = ()

    def print_if_changed(self, latest: Value) -> None:
        try:
            estimate, disagreement = np.asarray(self._tracker.estimate), self._tracker.disagreement
            members = self._tracker.members if self._options.as_json else ()
        except InputError:  # A neighbour has another shape. That is logged, and must not end this node.
            self._estimate = None
            return
        least = np.maximum(self._options.atol, _ROUNDING * np.maximum(abs(estimate), abs(latest)))
        changed = self._estimate is None or (abs(estimate - self._estimate) > least).any()
        changed = changed or members != self._members
        if not (changed or (self._options.as_json and abs(disagreement - self._disagreement) > least.max())):
            return
        self._estimate, self._disagreement, self._members = estimate, disagreement, members
        if self._options.as_json:
            line = {
                "node": self._node,
                "estimate": estimate.tolist(),
                "disagreement": disagreement if math.isfinite(disagreement) else None,
                "exchanges": self._tracker.exchanges,
                "members": list(members),
            }
            click.echo(json_text(line, indent=None), nl=False)
        else:
            click.echo(json.dumps(estimate.tolist()))
