"""Log records of a run's processes, in the user's program and under -v."""

import logging
import os

import click
import pytest

import accgossip
from accgossip.cli import cli
from tests.commands import invoke
from tests.processes import command, result_of

pytestmark = pytest.mark.usefixtures("no_orphans")


def test_the_records_of_every_role_reach_the_callers_loggers_at_their_own_levels(caplog):
    caplog.set_level(logging.INFO, "accgossip.coordinator")
    caplog.set_level(logging.DEBUG, "accgossip.roles.exchange")
    accgossip.run("path:2", ticks=20, link_loss=0.3)
    text = "\n".join(caplog.messages)
    assert "coordinator: agent '1' joined" in text and "coordinator: epoch 1: 2 agents, 1 links" in text
    assert "agent '0': resent the y of tick" in text and "joined the coordinator" not in text
    assert os.getpid() not in {record.process for record in caplog.records}


def test_verbose_logs_each_event_once_and_leaves_standard_output_alone():
    finished = command("run", "path:2", "--ticks", 20, "--link-loss", 0.3, "--json", "-v")
    assert result_of(finished)["resent"] and "resent" not in finished.stderr
    assert finished.stderr.count("epoch 1") == finished.stderr.count("agent '0' joined") == 1


@pytest.mark.parametrize("name", cli.list_commands(click.Context(cli)))
def test_every_command_takes_verbose(name):
    assert "-v, --verbose" in invoke(name, "--help").output
