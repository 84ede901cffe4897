import pytest

from tests.node.fake import FakeNodes


@pytest.fixture
def fake():
    """Makes `FakeNodes`, and ends their programs after the test."""
    made = []
    yield lambda *arguments, **options: made.append(FakeNodes(*arguments, **options)) or made[-1]
    for nodes in made:
        nodes.stop()
