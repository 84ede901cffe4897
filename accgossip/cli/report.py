"""`report`."""

from pathlib import Path

import click

from accgossip.cli import display


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write here instead of into DIR.")
def report(folder: Path, out: Path | None) -> None:
    """Draw a saved run or comparison as one HTML file, with its figures as PNG and SVG."""
    from accgossip.report.writer import write_report  # Matplotlib would slow down `accgossip --help`.

    page = write_report(folder, out or folder, display.notify)
    click.echo(f"page     {page}\nfigures  {page.with_name('figures')}")
