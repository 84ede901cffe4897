"""What spawned functions and commands share: their process group, their environment and their output."""

import contextlib
import json
import linecache
import marshal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from accgossip.coordinator.options import RunOptions
from accgossip.launch.capacity import ProcessCost, check_capacity
from accgossip.launch.child import Child, Spec
from accgossip.launch.group import STARTING_S, ProcessGroup
from accgossip.launch.local import LaunchOptions, check_launch, default_timeout_s
from accgossip.launch.pipes import Record
from accgossip.node.network.environment.job import SPAWN_VARIABLE, Spawned
from accgossip.topologies.network import Network

_WORKER = ProcessCost(5, 6 << 20, "use a smaller network")
_LONGEST_LINE = 1 << 24


class Workers:
    """A child for each node of `network`, until `close`. Raises InputError if the machine cannot hold them.

    `options` are the defaults of each worker's `Node.from_env`.
    """

    def __init__(
        self, network: Network, local: LaunchOptions, seed: int, options: dict[str, Any], own_process: bool
    ) -> None:
        timeout_s = options.get("failure_timeout")
        check_capacity(network, 1, _WORKER)
        check_launch(
            network, 1, False, RunOptions(on_failure=options["on_failure"], failure_timeout=timeout_s), local
        )
        options = {**options, "failure_timeout": timeout_s or default_timeout_s(network.n, local, 1)}
        self._network = network
        self._shared = {
            **local.shared_spec(seed),
            "role": "node",
            "piped": True,
            "size": network.n,
            "defaults": options,
        }
        self._unfinished_lines: dict[tuple[int, str], bytes] = {}
        self.group = ProcessGroup("workers", own_process)

    def start(self, **shared: object) -> None:
        """Start the children, each with the entries of `shared` in its spec."""
        names = self._network.names
        specs: list[Spec] = [
            {"node": names[rank], "rank": rank, "neighbors": {names[j]: j for j in around}}
            for rank, around in enumerate(self._network.neighbors())
        ]
        self.group.start(specs, {**self._shared, **shared})

    def records(self) -> Iterator[Record]:
        """The group's records. Those of the form ["output", index, stream's name, bytes] are also printed."""
        for record in self.group.records(STARTING_S):
            if record[0] == "output":
                self._print(*record[1:])
            elif record[0] == "ended":
                self._finish_lines(record[1])
            yield record

    def close(self) -> None:
        """End every worker."""
        self.group.close()
        for index in {index for index, _ in self._unfinished_lines}:
            with contextlib.suppress(OSError):
                self._finish_lines(index)

    def _finish_lines(self, index: int) -> None:
        for stream in ("stdout", "stderr"):
            if (index, stream) in self._unfinished_lines:
                self._print(index, stream, b"\n")

    def _print(self, index: int, stream: str, data: bytes) -> None:
        """Only whole lines are printed, so that those of different workers never mix."""
        lines = (self._unfinished_lines.pop((index, stream), b"") + data).splitlines(keepends=True)
        # A last carriage return may be the first half of a line's end.
        if lines and not lines[-1].endswith(b"\n") and len(lines[-1]) < _LONGEST_LINE:
            self._unfinished_lines[index, stream] = lines.pop()
        name = self._network.names[index]
        label = f"[{name if name.isprintable() else ascii(name)}] "
        if lines and (file := getattr(sys, stream)):
            file.write("".join(label + line.decode(errors="backslashreplace") for line in lines))
            file.flush()


def worker_variables(child: Child) -> dict[str, str]:
    """In a child: the environment variables with which `Node.from_env` makes this child's node."""
    spec, path = child.spec, Path(child.spec["folder"], f"{child.spec['rank']}.json")
    path.write_text(json.dumps({name: spec[name] for name in Spawned._fields}))
    return {SPAWN_VARIABLE: str(path), "RANK": str(spec["rank"]), "WORLD_SIZE": str(spec["size"])}


def load_code(code: bytes, source: Any) -> Any:
    """In a child: rebuild a function's code, and put its `source` in the cache that tracebacks read."""
    loaded = marshal.loads(code)
    if source:
        linecache.cache[loaded.co_filename] = source
    return loaded
