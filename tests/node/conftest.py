import pytest

from tests.node.fake import FakeNodes
from tests.node.jobs import Job


@pytest.fixture
def fake():
    """Makes `FakeNodes`, and ends their programs after the test."""
    made = []
    yield lambda *arguments, **options: made.append(FakeNodes(*arguments, **options)) or made[-1]
    for nodes in made:
        nodes.stop()


@pytest.fixture
def job():
    """The same for `Job`."""
    made = []
    yield lambda graph, **options: made.append(Job(graph, **options)) or made[-1]
    for each in made:
        each.stop()
