"""Real nodes under seeded faults. `make soak` plays many more seeds."""

import pytest

from accgossip.node.average import service
from tests.node.average import scenario


@pytest.mark.parametrize("seed", range(40))
def test_every_mean_is_that_of_the_members_that_it_names(seed):
    assert scenario.play(seed).endswith("healed")


def test_the_scenarios_notice_a_call_that_is_not_counted(monkeypatch):
    monkeypatch.setattr(service.AverageService, "refuse", lambda *arguments: None)
    with pytest.raises(AssertionError, match="calls have shifted"):
        for seed in range(100):
            if (played := scenario.Scenario(seed)).on_failure == "abort" and not played.tagged:
                played.play()
