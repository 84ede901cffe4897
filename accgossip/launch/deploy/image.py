"""The files from which a deployment builds its image: this very package, however it was installed."""

import hashlib
import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

PACKAGE = "accgossip"

# A copy of the Dockerfile at the root of the checkout, which a wheel lacks. A test keeps the two equal.
_DOCKERFILE = Path(__file__).with_name("Dockerfile")
_SOURCES = ("*.py", "py.typed", "*.html", "*.css", "*.js", "Dockerfile")


def build_context() -> dict[str, bytes]:
    """Each file's content by its relative path."""
    root = Path(__file__).parents[2]
    sources = sorted(path for pattern in _SOURCES for path in root.rglob(pattern))
    return {
        "Dockerfile": _DOCKERFILE.read_bytes(),
        "pyproject.toml": _project().encode(),
        **{f"{PACKAGE}/{path.relative_to(root).as_posix()}": path.read_bytes() for path in sources},
    }


def tag(context: Mapping[str, bytes]) -> str:
    """A name that changes with the code, so that Compose never reuses the image of another release."""
    digest = hashlib.sha256(repr(sorted(context.items())).encode())
    return f"{PACKAGE}:{digest.hexdigest()[:12]}"


def _project() -> str:
    """A wheel has no pyproject.toml, so write one from what the installer recorded."""
    installed = metadata.distribution(PACKAGE)
    required = [line for line in installed.requires or () if "extra ==" not in line]
    lines = [
        "[build-system]",
        'requires = ["setuptools>=68"]',
        'build-backend = "setuptools.build_meta"',
        "[project]",
        f'name = "{PACKAGE}"',
        f'version = "{installed.version}"',
        f"dependencies = {json.dumps(required)}",
        "[project.scripts]",
        *(f'{script.name} = "{script.value}"' for script in installed.entry_points),
        "[tool.setuptools.packages.find]",
        f'include = ["{PACKAGE}*"]',
        "[tool.setuptools.package-data]",
        f'"*" = {json.dumps(_SOURCES)}',
    ]
    return "\n".join(lines) + "\n"
