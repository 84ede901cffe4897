"""All that the page shows, in bounded memory, and the part of it that one viewer has yet to receive."""

import math
import threading
from collections import deque
from dataclasses import dataclass

import numpy as np

from accgossip.errors import listing
from accgossip.watch.feed import Record

MOST_POINTS = 512
MOST_EVENTS = 200
_PLOTTED_NODES = 64
_SPEED_S = 2.0
_SPEED_STEPS = 16


@dataclass
class Cursor:
    """How much of the history one viewer has."""

    version: int = -1
    about: Record | None = None
    points: list[Record] | None = None
    """The list of which it has the first `point_count`. Thinning makes a new list."""
    point_count: int = 0
    event_count: int = -1


def _finite(number: float | None) -> float | None:
    """Strict JSON has no NaN and no infinity."""
    return number if number is not None and math.isfinite(number) else None


class History:
    """One thread may `apply` records while others read `changes`. It keeps nothing for any viewer."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._version = 0
        self._about: Record | None = None
        self._plotted: list[int] = []
        self._points: list[Record] = []
        self._spacing = 0.0
        self._worst: Record | None = None
        """The point that will stand for the latest stretch of `_spacing`."""
        self._latest: Record | None = None
        self._counts: deque[tuple[float, int]] = deque(maxlen=_SPEED_STEPS)
        self._events: deque[Record] = deque(maxlen=MOST_EVENTS)
        self._event_count = 0
        self._lost: list[str] = []
        self._cut: list[tuple[str, str]] = []
        self._end: Record | None = None

    def apply(self, record: Record) -> None:
        """Take one record from a `Feed`."""
        with self._lock:
            if self._end:
                return
            self._version += 1
            match record["kind"]:
                case "network":
                    self._on_network(record)
                case "sample":
                    self._on_sample(record)
                case "lost":
                    self._on_lost(record["seconds"], record["names"])
                case "cut":
                    self._on_cut(record["seconds"], [(a, b) for a, b in record["links"]])
                case "event":
                    self._add_event(record["seconds"], record["event"], record["text"])
                case "end":
                    self._end = record

    def changes(self, cursor: Cursor) -> Record | None:
        """What a viewer lacks, or None, and move its `cursor` past that.

        The viewer keeps its first `kept` points and appends `points`. Any other field replaces its own.
        """
        with self._lock:
            if cursor.version == self._version:
                return None
            update: Record = {}
            if cursor.version < 0 or cursor.about is not self._about:
                update["about"] = self._about and {**self._about, "plotted": self._plotted}
            kept = cursor.point_count if cursor.points is self._points else 0
            update |= {"kept": kept, "points": self._points[kept:], "latest": None, "end": self._end}
            if cursor.event_count != self._event_count:
                update |= {"events": list(self._events), "lost": self._lost, "cut": self._cut}
            if latest := self._latest:
                update["latest"] = {
                    **self._point(latest),
                    **{key: latest[key] for key in ("seconds", "count")},
                    **{
                        key: list(map(_finite, latest[key] or ())) for key in ("values", "distances", "waits")
                    },
                    "speed": self._speed(latest),
                }
            cursor.version, cursor.about, cursor.event_count = self._version, self._about, self._event_count
            cursor.points, cursor.point_count = self._points, len(self._points)
            return update

    def _on_network(self, record: Record) -> None:
        if record != self._about:
            n = len(record["network"]["names"])
            self._about, self._points, self._spacing = record, [], 0.0
            self._latest = self._worst = None
            self._plotted = np.linspace(0, n - 1, min(n, _PLOTTED_NODES)).round().astype(int).tolist()

    def _position(self, seconds: float, count: int | None) -> float:
        """The place of a moment on the horizontal axis."""
        return (count or 0) if self._about and self._about["axis"] == "ticks" else seconds

    def _on_sample(self, sample: Record) -> None:
        if sample["waits"] is None and self._latest:
            sample = {**sample, "waits": self._latest["waits"]}
        self._latest, seconds, count = sample, sample["seconds"], sample["count"]
        if count is not None and not (
            self._counts and seconds - self._counts[-1][0] < _SPEED_S / _SPEED_STEPS
        ):
            self._counts.append((seconds, count))
        self._add_point(self._point(sample))
        if len(self._points) > MOST_POINTS:
            first, *rest = self._points + ([self._worst] if self._worst else [])
            self._spacing = (rest[-1]["x"] - first["x"]) / (MOST_POINTS // 2) or 1.0
            self._points, self._worst = [first], None
            for point in rest:
                self._add_point(point)

    def _add_point(self, point: Record) -> None:
        """Of each stretch of the axis, keep the point with the largest error, so that no peak is lost."""
        worst = self._worst
        if not self._spacing:
            self._points.append(point)
        elif worst and worst["x"] // self._spacing == point["x"] // self._spacing:
            self._worst = max(worst, point, key=lambda candidate: candidate["error"] or 0.0)
        else:
            self._points += [worst] if worst else []
            self._worst = point

    def _point(self, sample: Record) -> Record:
        known = [value for value in sample["values"] if math.isfinite(value)]
        return {
            "x": self._position(sample["seconds"], sample["count"]),
            "error": _finite(sample["error"]),
            "mean": _finite(sample["mean"]),
            "low": min(known, default=None),
            "high": max(known, default=None),
            "farthest": max(filter(math.isfinite, sample["distances"]), default=None),
            "plotted": [_finite(sample["values"][node]) for node in self._plotted],
        }

    def _speed(self, latest: Record) -> float | None:
        """Ticks or exchanges a second, over the last few seconds."""
        if not self._counts or latest["count"] is None:
            return None
        seconds, count = self._counts[0]
        elapsed_s = latest["seconds"] - seconds
        return max(0.0, (latest["count"] - count) / elapsed_s) if elapsed_s > 0 else None

    def _on_lost(self, seconds: float, names: list[str]) -> None:
        before, self._lost = self._lost, names
        for kind, now, then in (("lost", names, set(before)), ("back", before, set(names))):
            if changed := [name for name in now if name not in then]:
                who = f"nodes {listing(changed)} are" if changed[1:] else f"node {listing(changed)} is"
                self._add_event(seconds, kind, f"{who} {kind}")

    def _on_cut(self, seconds: float, links: list[tuple[str, str]]) -> None:
        # The link of a node that has since been lost is no longer listed, but neither is it back.
        before, self._cut = [link for link in self._cut if set(link).isdisjoint(self._lost)], links
        for kind, now, then in (("cut", links, set(before)), ("back", before, set(links))):
            for a, b in (link for link in now if link not in then):
                self._add_event(seconds, kind, f"the link between {a!r} and {b!r} is {kind}")

    def _add_event(self, seconds: float, kind: str, text: str) -> None:
        x = self._position(seconds, self._latest["count"] if self._latest else None)
        self._events.append({"seconds": seconds, "x": x, "kind": kind, "text": text})
        self._event_count += 1
