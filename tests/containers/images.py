"""Build the real Dockerfile on a machine that can pull no image, from its own apt and pip sources."""

import os
import platform
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.containers.engine import call, docker
from tests.processes import ROOT

IMAGE = "accgossip-test:latest"
LABEL = "accgossip.test=1"
"""On the local base, and so on everything that is built from it."""

_LOCAL_BASE = "accgossip-test-base:1"


def exists(image):
    return bool(docker("images", "--quiet", image))


def obstacle():
    """Why no base image can be had here, if there is a reason."""
    if os.environ.get("BASE") or exists(_LOCAL_BASE) or (shutil.which("debootstrap") and os.geteuid() == 0):
        return None
    return "making a base image needs root and debootstrap; or set BASE to an image with Python and pip"


def base():
    """$BASE, or a minimal system with Python that is made once and kept."""
    if os.environ.get("BASE"):
        return os.environ["BASE"]
    assert not obstacle(), obstacle()
    if not exists(_LOCAL_BASE):
        suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
        mirror, *_ = call(
            "apt-get", "indextargets", "--format=$(REPO_URI)", f"Codename: {suite}", "Origin: Debian"
        ).stdout.split() or [None]
        assert mirror, f"apt knows no Debian mirror for {suite}: run apt-get update, or set BASE"
        with tempfile.TemporaryDirectory() as folder:
            root, archive = Path(folder, "root"), Path(folder, "root.tar")
            call("debootstrap", "--variant=minbase", "--include=python3,python3-pip", suite, root, mirror)
            unneeded = ("./var/cache/apt", "./var/lib/apt/lists", "./usr/share/doc", "./usr/share/locale")
            call("tar", "-C", root, *(f"--exclude={path}" for path in unneeded), "-cf", archive, ".")
            docker("import", f"--change=LABEL {LABEL}", archive, _LOCAL_BASE)
    return _LOCAL_BASE


def download_wheels(folder):
    """All that the build installs, for the base's Python, so that the build needs no network."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    version = docker("run", "--rm", "--network=none", base(), "python3", "--version").split()[1]
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    options = ["--only-binary=:all:", f"--python-version={version}", f"--dest={folder}"]
    call(sys.executable, "-m", "pip", "download", *options, *wanted)


def clone(folder):
    """Copy what a fresh clone gives to Docker."""
    for name in ("Dockerfile", ".dockerignore", "docker-compose.yml", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    shutil.copytree(ROOT / "accgossip", folder / "accgossip", symlinks=True)
    return folder


def build(checkout):
    """Build `IMAGE` in a folder from `clone`, and leave the wheels there."""
    download_wheels(checkout / "wheels")
    docker("build", "--network=none", "--force-rm", f"--build-arg=BASE={base()}", f"--tag={IMAGE}", checkout)
