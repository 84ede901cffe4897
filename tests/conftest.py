import os
import uuid
from pathlib import Path

import psutil
import pytest
from hypothesis import settings

from tests.processes import MARK, marked
from tests.readers.reading import Reader

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Tests run side by side, and idle BLAS threads spin.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real networks and readings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real networks in ../shared/data are absent")
    return folder


@pytest.fixture
def no_orphans(monkeypatch):
    """Fails a test that leaves a process behind. Its value lists the test's live processes."""
    mark = uuid.uuid4().hex
    monkeypatch.setenv(MARK, mark)
    yield lambda: marked(mark)
    _, left = psutil.wait_procs(marked(mark), timeout=3)
    left = [process for process in left if process in marked(mark)]
    for process in left:
        process.kill()
    assert not left, f"processes were left behind: {left}"


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
