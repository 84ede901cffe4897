"""Write a deployment's folder. docs/deploy.md lists what it holds."""

import shutil
from pathlib import Path

from accgossip.arrays import Floats
from accgossip.coordinator.options import RunOptions
from accgossip.errors import InputError
from accgossip.launch.deploy import image, record, services
from accgossip.launch.deploy.services import IMAGE_FOLDER, VALUES_FOLDER
from accgossip.limits import check_limit
from accgossip.results.files import claim, json_text, write_atomically
from accgossip.wire.keys import ensure_key

COMPOSE_FILE = "docker-compose.yml"
STACK_FILE = "stack.yml"

_LARGEST_SWARM_SECRET = 500 * 1024 - 1


def write_deployment(
    out: Path,
    deployment: record.Deployment,
    values: Floats,
    run_options: RunOptions,
    swarm: bool,
    force: bool,
) -> None:
    """Write the folder `out`, with a row of `values` for each node, for Compose or for a `swarm`.

    With `force`, an earlier deployment is replaced, but for its results, its key and its wheels. Raises
    InputError if the folder is taken or cannot be written, or a file is too long for Swarm.
    """
    nodes, context = deployment.plan.network.names, image.build_context()
    text = services.compose_text(nodes, run_options, image.tag(context), swarm)
    secrets = {record.NAME: deployment.to_json().encode()}
    for service, value in zip(services.service_names(nodes), values, strict=True):
        secrets[services.value_file(service)] = json_text(value.tolist(), indent=None).encode()
    if swarm:
        for name, content in secrets.items():
            check_limit(len(content), _LARGEST_SWARM_SECRET, "bytes", f"{name}, a Swarm secret,")
    files = {**secrets, **{f"{IMAGE_FOLDER}/{name}": content for name, content in context.items()}}
    with claim(out, (COMPOSE_FILE, STACK_FILE, record.NAME, VALUES_FOLDER, IMAGE_FOLDER), force):
        try:
            _clear(out)
            # A container's user must be able to read its file, so the folder is what keeps others out.
            (out / VALUES_FOLDER).mkdir(mode=0o700, exist_ok=True)
            for name, content in files.items():
                (out / name).parent.mkdir(parents=True, exist_ok=True)
                write_atomically(out / name, content)
                (out / name).chmod(0o644)
        except OSError as error:
            raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
        if swarm:
            ensure_key(out / services.KEY_FILE)
        # This comes last, so a folder that can be started is whole.
        write_atomically(out / (STACK_FILE if swarm else COMPOSE_FILE), text)


def _clear(out: Path) -> None:
    for path in (out / COMPOSE_FILE, out / STACK_FILE, *out.glob(services.value_file("node-*"))):
        path.unlink(missing_ok=True)
    if (package := out / IMAGE_FOLDER / image.PACKAGE).exists():
        shutil.rmtree(package)
