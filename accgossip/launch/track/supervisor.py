"""The parent of the nodes of `track`. It gives them a common start, and passes on their latest reports."""

import gc
import time
from collections.abc import Callable, Iterator

from accgossip.launch import pipes, supervisor
from accgossip.launch.child import Spec
from accgossip.launch.children import ChildProcesses
from accgossip.launch.track import child

_LEAD_S = 0.1
"""The time for every node to hear when the first row is due."""


class TrackSupervisor(supervisor.Supervisor):
    """It keeps only each node's latest report, so a launcher that has stopped reading costs no memory."""

    def _child_processes(self, fork: bool) -> ChildProcesses:
        return ChildProcesses(fork, child, commands=True)

    def start(self, commands: Iterator[pipes.Record]) -> None:
        """Start every node. Raises OSError if one cannot be started."""
        job = self._job
        pipes.write(self._out, "folder", self._folder)
        gc.freeze()  # Or each child's collections would copy the pages that they all share.
        self._names, self._pids = job["names"], []
        for index, (name, readings) in enumerate(zip(self._names, job["readings"], strict=True)):
            spec = {"node": name, "index": index, "readings": readings, **job["node"]}
            self._pids.append(self._start("agent", str(index), spec)[0])
            self._check_launcher(index)
        pipes.write(self._out, "started", dict(zip(self._names, self._pids, strict=True)))
        self._addresses: dict[int, str] = {}
        self._reports: list[pipes.Record | None] = [None] * len(self._names)
        self._linked = 0
        self._phase: Callable[[float], None] = self._link_when_bound
        self._deadline = time.monotonic() + job["binding_s"]
        pipes.forward(commands, self._events.put, "launcher")
        self._readers = [pipes.forward(pipes.read(self._children.from_agents), self._on_record, "nodes")]

    def _on_record(self, record: pipes.Record) -> None:
        """On the thread that reads the nodes' pipe."""
        if record[0] == "report":
            self._reports[record[1]] = record[2:]
        elif record[0] == "address":
            self._addresses[record[1]] = record[2]
        elif record[0] == "linked":
            self._linked += 1
        else:
            self._events.put(record)

    def _on_child_exit(self, spec: Spec, code: int) -> None:
        pipes.write(self._out, "exited", spec["index"], supervisor.exit_in_words(code))

    def _on_poll(self) -> None:
        self._phase(time.monotonic())

    def _link_when_bound(self, now: float) -> None:
        """A node that has not bound in time is left out, so it reports nothing and counts as lost."""
        addresses = dict(self._addresses)
        if now < self._deadline and any(s["index"] not in addresses for s in self._children.alive.values()):
            return
        self._bound = list(addresses)
        for index in self._bound:
            around = {self._names[j]: addresses[j] for j in self._job["neighbors"][index] if j in addresses}
            self._children.send(self._pids[index], "neighbors", around)
        self._phase, self._deadline = self._start_when_linked, now + self._job["linking_s"]

    def _start_when_linked(self, now: float) -> None:
        """Nodes find the network at about one time, so most will do, and a stopped one is not waited for."""
        if now < self._deadline and self._children.alive and 2 * self._linked <= len(self._children.alive):
            return
        self._start_at = self._deadline = now + _LEAD_S
        pipes.write(self._out, "start", self._start_at)
        for index in self._bound:
            self._children.send(self._pids[index], "start", self._start_at)
        self._phase = self._pass_on_reports

    def _pass_on_reports(self, now: float) -> None:
        if now >= self._deadline:
            self._deadline = now + self._job["node"]["report_s"]
            pipes.write(self._out, "reports", now - self._start_at, list(self._reports))


def main() -> None:
    """Supervise the job that comes on standard input. It never returns."""
    supervisor.main(TrackSupervisor)


if __name__ == "__main__":
    main()
