"""`pvedge status`."""

import click

from pvedge.edge.cli import output
from pvedge.edge.cli.options import current_site, json_option


@click.command()
@click.option(
    "--check",
    is_flag=True,
    help="For monitoring: print one line, and exit with 1 if anything needs a person.",
)
@json_option
def status(check: bool, as_json: bool) -> None:
    """Show the site on one screen.

    PPI here is the instantaneous one: measured over expected power, above 200 W/m2.

    \b
    Examples:
      pvedge status
      pvedge status --check || echo "Go and look"
    """
    from pvedge.edge.cli.status_screen import screen
    from pvedge.edge.tools.overview import overview

    state = overview(current_site())
    problems = state["problems"]
    if as_json:
        output.print_json(state)
    elif check:
        click.echo(output.for_terminal(f"PROBLEM: {'; '.join(problems)}" if problems else "OK"))
    else:
        click.echo("\n".join(screen(state)))
    if check and problems:
        click.get_current_context().exit(1)
