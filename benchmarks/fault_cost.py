"""What fault handling costs a clean run.

As a script, this is the command with no acknowledgement, heartbeat, resend buffer, question or time-out.
The message headers, the check for a repeated y and the two kept y stay, since they are in the hot loop.
"""

import json
import math
import sys

from benchmarks.measuring import Row, consensus_s, median_ratio, output, with_intel_lab

REPEATS = 5


def unguarded_s(topology: str, seed: int) -> float:
    printed = output(sys.executable, "-m", __name__, "run", topology, "--seed", seed, "--json")
    return json.loads(printed)["seconds"]["consensus"]


def cost(topology: str) -> float:
    return median_ratio(
        lambda seed: consensus_s(topology, "--seed", seed), lambda seed: unguarded_s(topology, seed), REPEATS
    )


def measure() -> list[Row]:
    return [
        (f"seconds.consensus, with / without fault handling, {name}", cost(topology), "< 1.15")
        for name, topology in with_intel_lab("cycle:64").items()
    ]


def main() -> None:
    from accgossip import cli
    from accgossip.launch.processes import can_fork
    from accgossip.roles.exchange import Exchanger
    from accgossip.wire.channel import Channel
    from accgossip.wire.codec import encode
    from accgossip.wire.failure import FailureDetector

    if not can_fork():
        sys.exit("the agents would not inherit these changes: this needs Linux and OPENBLAS_NUM_THREADS=1")
    Channel.send = lambda self, message, now: self._transport.send(
        self.address, encode(*self._label, 0, message)
    )
    Channel.receive = lambda self, frame, now: [frame.message]
    Channel.acknowledge = lambda self, now: None
    Channel.timer = Exchanger._ask_at = FailureDetector.deadline = lambda self, now: math.inf
    cli.main()


if __name__ == "__main__":
    main()
