"""The image's entry point: `accgossip`, after the set-up that a compose file cannot do.

A service of its own for it would exit first, and so end a run under `--exit-code-from`.
"""

import contextlib
import os
import re
import sys
from pathlib import Path

from accgossip import cli
from accgossip.errors import InputError
from accgossip.launch.deploy import layout
from accgossip.results.result import EXIT_BAD_INPUT
from accgossip.wire.keys import ensure_key


def new_run_folder(results: Path) -> Path:
    """Make run-1, or the one after the last, so that no `up` meets the results of another."""
    try:
        taken = [int(found[1]) for name in os.listdir(results) if (found := re.fullmatch(r"run-(\d+)", name))]
        folder = results / f"run-{max(taken, default=0) + 1}"
        folder.mkdir()
    except OSError as error:
        raise InputError(f"cannot make a folder in {results}: {error.strerror}") from None
    return folder


def _set_owner(folder: Path) -> None:
    """Let the image's user write the results, and the host's user remove them."""
    # Some shared folders, such as Docker Desktop's, have no owners to change and let everyone write.
    with contextlib.suppress(OSError):
        results = folder.parent
        owner = os.stat(layout.OWNER)
        folder.chmod(0o775)
        os.chown(folder, owner.st_uid, layout.USER)
        if results.stat().st_uid == 0 and list(results.iterdir()) == [folder]:  # The engine just made it.
            os.chown(results, owner.st_uid, owner.st_gid)


def _prepare(arguments: list[str]) -> None:
    drops_root = os.getuid() == 0 and os.path.exists(layout.OWNER)
    chosen = os.environ.get("ACCGOSSIP_OUT") or any(word.startswith("--out") for word in arguments)
    if arguments[:1] == ["collector"] and os.path.ismount(layout.RESULTS) and not chosen:
        folder = new_run_folder(Path(layout.RESULTS))
        os.environ["ACCGOSSIP_OUT"] = str(folder)
        print(f"the results go to {folder.relative_to('/')}", file=sys.stderr)
        if drops_root:
            _set_owner(folder)
    if drops_root:
        os.setgroups([])
        os.setgid(layout.USER)
        os.setuid(layout.USER)
    if os.environ.get("ACCGOSSIP_KEY") == str(layout.SHARED_KEY):
        ensure_key(Path(layout.SHARED_KEY))


if __name__ == "__main__":
    try:
        _prepare(sys.argv[1:])
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    cli.main()
