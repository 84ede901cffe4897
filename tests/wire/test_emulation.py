"""Emulated links and paced ticks change the time of a run and never its numbers."""

import pytest

import accgossip
from accgossip.methods.plan import make_plan
from accgossip.methods.schedule import Schedule
from accgossip.methods.settings import Settings
from accgossip.topologies.generators import generate


@pytest.mark.parametrize("links", [{"link_delay": 2}, {"link_loss": 0.1}, {"rate": 400}], ids=str)
def test_links_leave_the_values_bit_identical(links, no_orphans):
    task = {"graph": "grid:2x3", "ticks": 120, "seed": 3}
    real, simulated = accgossip.run(**task, **links), accgossip.simulate(**task)
    assert real.status == "completed"
    assert real.values == simulated.values
    assert [p.relative_error for p in real.trace] == [p.relative_error for p in simulated.trace]
    # Only lower bounds, which no load on the machine can break, show that each flag took effect.
    if "link_delay" in links:
        chain = Schedule(make_plan(generate("grid:2x3"), Settings(seed=3))).longest_chain(120)
        assert real.seconds["consensus"] >= chain * 0.002 / 2
    elif "rate" in links:
        assert real.seconds["consensus"] >= 0.9 * 120 / 400
    else:
        assert real.resent > 0
