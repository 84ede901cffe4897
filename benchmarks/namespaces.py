"""Hosts on one switch, as network namespaces whose links `tc` holds to a rate. It needs Linux and root."""

import contextlib
import ctypes
import os
import shutil
import subprocess
from collections.abc import Iterator
from typing import NamedTuple

SWITCH_ADDRESS = "10.77.0.254"
INTERFACE = "eth0"


class Host(NamedTuple):
    namespace: str
    address: str

    def enter(self) -> None:
        """Move the calling thread here, with all that it starts from now on."""
        with open(f"/run/netns/{self.namespace}") as file:
            if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), 0):
                raise OSError(ctypes.get_errno(), f"cannot enter the namespace {self.namespace}")


def available() -> bool:
    return bool(shutil.which("ip") and shutil.which("tc")) and os.geteuid() == 0


def bytes_sent() -> int:
    """By the host that the calling thread has entered, with the headers."""
    with open("/proc/thread-self/net/dev") as file:
        return next(int(line.split()[9]) for line in file if line.split()[0] == f"{INTERFACE}:")


@contextlib.contextmanager
def hosts(count: int, megabits: int) -> Iterator[tuple[Host, list[Host]]]:
    """The switch and the hosts. Each host sends and receives at that rate, and reaches nothing outside."""
    switch = Host(f"accgossip-{os.getpid()}", SWITCH_ADDRESS)
    made = [Host(f"{switch.namespace}-{k}", f"10.77.0.{k + 1}") for k in range(count)]
    shape = f"root tbf rate {megabits}mbit burst 128kb latency 100ms"
    with contextlib.ExitStack() as stack:
        for each in (switch, *made):
            _run(f"ip netns add {each.namespace}")
            stack.callback(_run, f"ip netns delete {each.namespace}")
            _run(f"ip -n {each.namespace} link set lo up")
        _run(f"ip -n {switch.namespace} link add bridge0 up type bridge")
        _run(f"ip -n {switch.namespace} address add {switch.address}/24 dev bridge0")
        for k, (namespace, address) in enumerate(made):
            _run(f"ip -n {switch.namespace} link add port{k} type veth peer {INTERFACE} netns {namespace}")
            _run(f"ip -n {switch.namespace} link set port{k} master bridge0 up")
            _run(f"ip -n {namespace} address add {address}/24 dev {INTERFACE}")
            _run(f"ip -n {namespace} link set {INTERFACE} up")
            _run(f"tc -n {namespace} qdisc add dev {INTERFACE} {shape}")
            _run(f"tc -n {switch.namespace} qdisc add dev port{k} {shape}")
        yield switch, made


def _run(command: str) -> None:
    subprocess.run(command.split(), check=True, timeout=30)
