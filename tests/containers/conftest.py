import contextlib
import shutil

import pytest

from tests.containers import images
from tests.containers.engine import Project, compose_commands, docker, engine_answers
from tests.processes import command


def pytest_generate_tests(metafunc):
    if "version" in metafunc.fixturenames:
        metafunc.parametrize("version", list(compose_commands()))


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """A copy of the checkout, in which the image has been built."""
    if not engine_answers() or not compose_commands():
        pytest.skip("no Docker engine answers, or Compose is not installed")
    folder, kept = images.clone(tmp_path_factory.mktemp("checkout")), images.exists(images.IMAGE)
    try:
        images.build(folder)
        yield folder
    finally:
        if not kept:  # Else it is the benchmark's, with its layers.
            docker("rmi", images.IMAGE, check=False)
            docker("image", "prune", "--force", f"--filter=label={images.LABEL}")


@pytest.fixture
def project(checkout):
    """Opens a folder as a Compose project. Compose itself builds the image if given its `build` folder."""
    with contextlib.ExitStack() as opened:

        def open_project(folder, version=None, build=None, **variables):
            commands = compose_commands()
            image = "accgossip-test:by-compose" if build else images.IMAGE
            if build:
                shutil.copytree(checkout / "wheels", build / "wheels")
                opened.callback(docker, "rmi", image, check=False)
            # The older builder, which shares its layers with the first build.
            building = {"BASE": images.base(), "DOCKER_BUILDKIT": "0", "COMPOSE_BAKE": "false"}
            chosen = commands[version or next(iter(commands))]
            made = Project(folder, chosen, ACCGOSSIP_IMAGE=image, **building, **variables)
            return opened.enter_context(contextlib.closing(made))

        yield open_project


@pytest.fixture
def deployment(tmp_path):
    def write(*arguments):
        written = command("compose", *arguments, "--out", tmp_path / "deployment")
        assert written.returncode == 0, written.stderr
        return tmp_path / "deployment"

    return write
