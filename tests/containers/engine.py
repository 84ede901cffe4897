"""Drive Docker and Compose, for the container tests and the benchmark."""

import functools
import json
import os
import shutil
import subprocess
import sys
import uuid
from pathlib import Path

from tests.processes import wait_until

LONGEST_S = 900


def call(*command, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=LONGEST_S, **options
    )
    assert not (check and done.returncode), f"{command}:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done


def docker(*arguments, **options):
    return call("docker", *arguments, **options).stdout.strip()


def engine_answers():
    return bool(shutil.which("docker")) and call("docker", "info", check=False).returncode == 0


def inspect(container):
    return json.loads(docker("inspect", container))[0]


def logs(container):
    done = call("docker", "logs", container)
    return done.stdout + done.stderr


def exit_codes(*containers):
    """Wait for the containers to end."""
    return [int(code) for code in docker("wait", *containers).split()]


@functools.cache
def compose_commands():
    """One command for each major version of Compose that is installed, newest first."""
    folders = [Path(sys.executable).parent, *os.get_exec_path()]
    programs = {shutil.which("docker-compose", path=folder) for folder in folders} - {None}
    candidates = [["docker", "compose"]] if shutil.which("docker") else []
    found = {}
    for command in candidates + [[program] for program in sorted(programs)]:
        version = call(*command, "version", "--short", check=False)
        if version.returncode == 0:
            found.setdefault("v" + version.stdout.lstrip("v").split(".")[0], command)
    return dict(sorted(found.items(), reverse=True))


class Project:
    """A compose file's containers, network and volumes, under a name of their own."""

    def __init__(self, folder, command, **variables):
        self.folder, self.name = folder, f"accgossiptest{uuid.uuid4().hex[:8]}"
        self.network = f"{self.name}_gossip"
        self._command = [*command, "--project-name", self.name]
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("ACCGOSSIP_")}
        self._environment = {**inherited, "COMPOSE_HTTP_TIMEOUT": str(LONGEST_S), **variables}

    def compose(self, *arguments, check=True, **variables):
        environment = {**self._environment, **variables}
        return call(*self._command, *arguments, check=check, cwd=self.folder, env=environment)

    def containers(self, service=None):
        labels = [f"project={self.name}", *([f"service={service}"] if service else [])]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return docker("ps", "--all", "--quiet", *filters).split()

    def container(self, service):
        (only,) = self.containers(service)
        return only

    def await_log(self, text):
        """Wait until the coordinator has said this."""
        coordinator = self.container("coordinator")
        wait_until(lambda: text in logs(coordinator), timeout=180)

    def result(self, run=1):
        return json.loads((self.folder / "results" / f"run-{run}" / "result.json").read_text())

    def close(self):
        self.compose("down", "--volumes", "--remove-orphans")
