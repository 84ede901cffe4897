import pytest

from tests.node.overlay.fake import JoinedNodes


@pytest.fixture
def joined():
    """Makes `JoinedNodes`, and ends their programs after the test."""
    made = []
    yield lambda *arguments, **options: made.append(JoinedNodes(*arguments, **options)) or made[-1]
    for nodes in made:
        nodes.stop()
