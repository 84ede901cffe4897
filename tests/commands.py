"""The command line, called inside the test's own process."""

from click.testing import CliRunner

from accgossip.cli import cli


def invoke(*arguments, code=0, **options):
    done = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False, **options)
    assert done.exit_code == code, done.output
    return done
