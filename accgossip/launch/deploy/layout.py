"""The places inside a container. The Dockerfile and compose files on users' disks name them too."""

from pathlib import PurePosixPath

USER = 10001
"""The image's user and group."""
KEYS = PurePosixPath("/keys")
SHARED_KEY = KEYS / "cluster.key"
RESULTS = PurePosixPath("/results")
OWNER = PurePosixPath("/owner")
"""Any file from the host. Its owner is given the results."""
SECRETS = PurePosixPath("/run/secrets")
