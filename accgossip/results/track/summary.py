"""The result of following a series, in words."""

from accgossip.errors import listing
from accgossip.results.summary import count, numbers, size
from accgossip.results.track.result import Event, TrackResult

_LISTED_PARTS = 8
_COARSE = 1e-6


def method(momentum: bool) -> str:
    """The name of the update rule."""
    return f"tracking {'with' if momentum else 'without'} momentum"


def event_in_words(event: Event) -> str:
    """An event as a sentence, without its time."""
    return f"node {event.node!r} {event.text}"


def verdict(result: TrackResult) -> str:
    """How it ended, in one line."""
    rows, after = count(result.rows, "row"), f"{result.seconds['settling']:.1f} s after"
    error = "an unknown distance" if result.error is None else f"{result.error:.2g}"
    line = {
        "converged": f"converged {after} the last of {rows}: every {'live ' * bool(result.lost)}node is"
        f" within {error} of the mean",
        "unsettled": f"unsettled {after} the last of {rows}: {result.reason}. An estimate is still {error}"
        " from the mean",
        "partitioned": f"partitioned: the live nodes form {len(result.parts)} parts, and each has settled on"
        " its own mean",
        "failed": f"failed after {result.rows_played:,} of {rows}: {result.reason}",
        "interrupted": f"interrupted after {result.rows_played:,} of {rows}: the estimates had not settled",
    }[result.status]
    if result.lost and result.true_average is not None:
        line += f". The average leaves out {listing(result.lost)}"
    return line


def rounding_notice(result: TrackResult) -> str:
    """A warning where rounding leaves a converged result few digits of the mean; otherwise empty."""
    if result.status != "converged" or result.error is None or result.true_average is None:
        return ""
    if result.error <= _COARSE * max(1.0, abs(result.true_average)):
        return ""
    return (
        f"the estimates are only within {result.error:.2g} of the mean, {numbers(result.true_average)},"
        f" since the tolerance was {result.atol:.2g}. Ask for less with --atol"
    )


def facts(result: TrackResult) -> list[tuple[str, str]]:
    """What the command and the report list below the verdict, each with a short name."""
    rows = []
    if result.true_average is not None:
        rows.append(("average", f"{numbers(result.true_average)}  (of each live node's latest reading)"))
    for part in result.parts[:_LISTED_PARTS]:
        mean = "no reading" if part["true_average"] is None else numbers(part["true_average"])
        rows.append(("part", f"{mean} on {listing(part['nodes'], 6)}"))
    if result.lost:
        rows.append(("lost", listing(result.lost, 40)))
    returned = dict.fromkeys(event.node for event in result.events if event.kind == "returned")
    if returned:
        rows.append(("returned", listing(returned, 40)))
    seconds, exchanges = result.seconds, count(result.exchanges, "exchange")
    times = f"{seconds['series']:.1f} s of readings, {seconds['settling']:.1f} s of settling"
    return [
        *rows,
        ("series", f"{count(result.rows, 'row')}, one every {result.step:g} s"),
        ("network", size(result.nodes, result.edges)),
        ("method", f"{method(result.momentum)}, {exchanges}, one every {result.interval:.3g} s on a link"),
        ("time", f"{seconds['startup']:.2f} s to start, {times}"),
    ]


def summary(result: TrackResult) -> str:
    """The lines that `track` prints for people."""
    return "\n".join([verdict(result), *(f"  {name:<8} {text}" for name, text in facts(result))])
