"""Hosts in network namespaces of their own, joined by a router whose nftables can drop what it forwards."""

import os
import shutil
import subprocess
import sys
import uuid

import pytest

from accgossip.wire.keys import ensure_key

ROUTER = "router"


class Hosts:
    def __init__(self, key):
        self.key, self._names, self._processes = key, {}, []
        self._subnets = 0

    def add(self, host, via=ROUTER, subnet=None):
        """Make a host that is linked to `via`, and return its IP address."""
        self._make(host)
        subnet, link = subnet or f"10.77.{self._subnets}", f"link{self._subnets}"
        self._subnets += 1
        for where, line in [
            (via, f"link add {link} type veth peer uplink netns {self._names[host]}"),
            (via, f"address add {subnet}.1/24 dev {link}"),
            (via, f"link set {link} up"),
            (host, f"address add {subnet}.2/24 dev uplink"),
            (host, "link set uplink up"),
            (host, f"route add default via {subnet}.1"),
        ]:
            self.run(where, "ip", *line.split())
        return f"{subnet}.2"

    def add_behind_nat(self, host):
        """Make a host behind a gateway of its own, f"{host}-gateway". Return the public and the private IP.

        All such hosts have the same private address.
        """
        gateway = f"{host}-gateway"
        public = self.add(gateway)
        rules = "chain out { type nat hook postrouting priority 100; oifname uplink masquerade random; }"
        self.run(gateway, "nft", f"table ip nat {{ {rules}; }}")
        return public, self.add(host, gateway, "192.168.0")

    def _make(self, host):
        name = f"accgossip-{uuid.uuid4().hex[:8]}"
        if subprocess.run(["ip", "netns", "add", name], check=False).returncode:
            pytest.skip("this process may not make network namespaces")
        self._names[host] = name
        self.run(host, "sh", "-c", "ip link set lo up && echo 1 >/proc/sys/net/ipv4/ip_forward")

    def run(self, host, *command):
        words = ["ip", "netns", "exec", self._names[host], *command]
        return subprocess.run(words, check=True, capture_output=True, text=True).stdout

    def start(self, host, *command):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        words = ["ip", "netns", "exec", self._names[host], *map(str, command)]
        self._processes.append(subprocess.Popen(words, text=True, **pipes))
        return self._processes[-1]

    def drop(self, *matches, at=ROUTER):
        """Drop the forwarded packets that fit any of these nftables expressions, until `mend`."""
        rules = "".join(f"{match} drop; " for match in matches)
        self.run(
            at, "nft", f"table ip fault {{ chain c {{ type filter hook forward priority 0; {rules}}}; }}"
        )

    def mend(self, at=ROUTER):
        self.run(at, "nft", "delete table ip fault")

    def close(self):
        for process in self._processes:
            with process:
                process.kill()
        for name in self._names.values():
            subprocess.run(["ip", "netns", "delete", name], check=False, capture_output=True)


@pytest.fixture
def hosts(tmp_path, no_orphans):
    if sys.platform != "linux" or os.geteuid() != 0 or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need Linux, root, iproute2 and nftables")
    ensure_key(tmp_path / "key")
    made = Hosts(tmp_path / "key")
    try:
        made._make(ROUTER)
        yield made
    finally:
        made.close()
