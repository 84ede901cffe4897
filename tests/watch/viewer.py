"""A viewer without a browser, and the start of a watched command."""

import contextlib
import http.client
import json
from urllib.parse import urlsplit

from tests.processes import start


@contextlib.contextmanager
def request(url, method="GET", host=None):
    """The open response to one request. `host` replaces its Host header."""
    parts = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request(method, parts.path, headers={} if host is None else {"Host": host})
        with connection.getresponse() as response:
            yield response


def status(url, **options):
    with request(url, **options) as response:
        return response.status


def states(url):
    """What the page would hold after each update, until the stream ends."""
    state = {"points": [], "events": []}
    with request(url + "events") as response:
        assert response.status == 200
        for line in response:
            if line.startswith(b"data: "):
                update = json.loads(line.removeprefix(b"data: "), parse_constant=_not_json)
                state = {**state, **update, "points": state["points"][: update["kept"]] + update["points"]}
                yield state


def _not_json(word):
    raise AssertionError(f"a browser cannot parse {word}")


def until(stream, condition):
    """The next state from `states` that meets the condition."""
    for state in stream:
        if condition(state):
            return state
    raise AssertionError("the stream ended first")


def ended(state):
    return state["end"]


def texts(state):
    return [event["text"] for event in state["events"]]


@contextlib.contextmanager
def watched(*arguments, **options):
    """Start the real command with `--watch 0`. Yields the process and the address that it printed."""
    with start(*arguments, "--watch", 0, **options) as process:
        try:
            line = next((line for line in process.stderr if line.startswith("watch at ")), None)
            assert line, "the command printed no address"
            yield process, line.split()[-1]
        finally:
            process.terminate()
