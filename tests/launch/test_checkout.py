import subprocess

import pytest

from tests.processes import ROOT


def test_the_repository_holds_no_symbolic_link():
    """Git on Windows checks a link out as a text file that holds its target's path."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a Git checkout")
    listed = subprocess.run(
        ["git", "ls-files", "--stage"], cwd=ROOT, capture_output=True, text=True, check=True
    )
    entries = listed.stdout.splitlines()
    assert entries and [entry for entry in entries if entry.startswith("120000")] == []
