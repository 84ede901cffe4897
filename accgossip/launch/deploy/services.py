"""The compose file of a deployment, for one host or for a Swarm.

The record and the values are secrets, since both engines can show a secret to one service alone.
"""

import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import yaml

from accgossip.coordinator.options import RunOptions
from accgossip.errors import InputError
from accgossip.launch.deploy import layout, record

IMAGE_FOLDER = "image"
VALUES_FOLDER = "values"
KEY_FILE = "cluster.key"

_LONGEST_SLUG = 20  # Swarm allows 63 characters for the stack's name and the service's together.

Document = dict[str, Any]


def service_names(nodes: Sequence[str]) -> list[str]:
    """A distinct host name for each node, which shows as much of the node's name as it can.

    >>> service_names(["7", "St. Mary's", "北京"])
    ['node-7', 'node-st-mary-s-1', 'node-x-2']
    """

    def name(index: int, node: str) -> str:
        slug = "-".join(re.findall("[a-z0-9]+", node.lower()[:_LONGEST_SLUG]))
        return f"node-{node}" if node.isalnum() and slug == node else f"node-{slug or 'x'}-{index}"

    return [name(index, node) for index, node in enumerate(nodes)]


def value_file(service: str) -> str:
    """The file of a node's value, relative to the deployment's folder."""
    return f"{VALUES_FOLDER}/{service}.json"


def compose_text(nodes: Sequence[str], run_options: RunOptions, image: str, swarm: bool) -> str:
    """The YAML for these nodes, which runs `image`. Raises InputError for a name that cannot be passed."""
    document = _roles(nodes, run_options, image)
    return yaml.dump(
        _for_swarm(document) if swarm else _for_one_host(document),
        Dumper=_NoAliasDumper,
        sort_keys=False,
        allow_unicode=True,
        width=1 << 20,
    )


class _NoAliasDumper(yaml.SafeDumper):
    """Writes no aliases, so that an edit to one service changes no other."""

    def ignore_aliases(self, data: object) -> bool:
        return True


def _node_argument(node: str) -> str:
    """An argument, not a variable: Swarm would expand {{…}} in a variable."""
    if re.search("[\0\ud800-\udfff]", node):
        raise InputError(f"the name of node {node!r} has a character that no command line can carry")
    return f"--node={node.replace('$', '$$')}"


def _overridable(name: str, default: object) -> dict[str, str]:
    variable = f"ACCGOSSIP_{name.upper()}"
    return {variable: f"${{{variable}:-{'' if default is None else default}}}"}


def _roles(nodes: Sequence[str], run_options: RunOptions, image: str) -> Document:
    def service(command: list[str], environment: dict[str, str], *secrets: str) -> Document:
        return {
            "image": f"${{ACCGOSSIP_IMAGE:-{image}}}",
            "command": command,
            "environment": dict(environment),
            "secrets": list(secrets),
            "networks": ["gossip"],
            "init": True,
            "read_only": True,
            "cap_drop": ["ALL"],
        }

    coordinator_variables = {"ACCGOSSIP_LISTEN": "0.0.0.0"}
    for name, default in asdict(run_options).items():
        coordinator_variables |= _overridable(name, default)
    member_variables = {
        "ACCGOSSIP_COORDINATOR": "coordinator",
        **_overridable("join_timeout", run_options.join_timeout),
    }
    services = {
        "coordinator": service(
            ["coordinator", f"--deployment={layout.SECRETS}/plan"], coordinator_variables, "plan"
        ),
        "collector": service(["collector"], member_variables),
    }
    secrets = {"plan": {"file": f"./{record.NAME}"}}
    for node, name in zip(nodes, service_names(nodes), strict=True):
        command = ["agent", _node_argument(node), f"--value-file={layout.SECRETS}/{name}"]
        services[name] = service(command, member_variables, name)
        secrets[name] = {"file": f"./{value_file(name)}"}
    return {"services": services, "secrets": secrets, "networks": {"gossip": {"internal": True}}}


def _for_one_host(document: Document) -> Document:
    services = document["services"]
    for name, service in services.items():
        service["environment"]["ACCGOSSIP_KEY"] = str(layout.SHARED_KEY)
        service["volumes"] = [f"keys:{layout.KEYS}"]
        service["security_opt"] = ["no-new-privileges:true"]
        service["pull_policy"] = "never"
        if name == "coordinator":
            service["build"] = {"context": IMAGE_FOLDER, "args": ["BASE"]}
        else:
            service["depends_on"] = ["coordinator"]
    # The entry point gives up root once it has made the results folder. KILL lets init signal it after that.
    services["collector"] |= {"user": "0", "cap_add": ["CHOWN", "DAC_OVERRIDE", "SETGID", "SETUID", "KILL"]}
    services["collector"]["volumes"] += [f"./results:{layout.RESULTS}", f"./{record.NAME}:{layout.OWNER}:ro"]
    return {**document, "volumes": {"keys": {}}}


def _for_swarm(document: Document) -> Document:
    services = document["services"]
    for service in services.values():
        service["environment"]["ACCGOSSIP_KEY"] = f"{layout.SECRETS}/key"
        service["secrets"].append("key")
        # Each service is one task, so a virtual address in front of it would only add a hop.
        service["deploy"] = {"endpoint_mode": "dnsrr", "restart_policy": {"condition": "none"}}
    services["collector"]["volumes"] = [f"results:{layout.RESULTS}"]
    services["collector"]["deploy"]["placement"] = {"constraints": ["node.role == manager"]}
    document["secrets"]["key"] = {"file": f"./{KEY_FILE}"}
    document["networks"]["gossip"]["driver"] = "overlay"
    return {"version": "3.8", **document, "volumes": {"results": {}}}
