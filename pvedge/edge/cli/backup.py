"""`pvedge backup`."""

from datetime import datetime
from pathlib import Path

import click

from pvedge.common.errors import PvedgeError, UsageError
from pvedge.edge.cli import output
from pvedge.edge.cli.options import current_site, json_option


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default=".", metavar="[FILE|FOLDER]")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@click.option("--restore", is_flag=True, help="Put FILE in the database's place.")
@json_option
def backup(file: Path, force: bool, restore: bool, as_json: bool) -> None:
    """Make a verified copy of the database, or restore one.

    The service may go on running during a backup, but not during a restore. A restore keeps the
    database that it replaces.

    \b
    Examples:
      pvedge backup /media/usb
      pvedge backup --restore /media/usb/pvedge-20270115-0930.db
    """
    from pvedge.edge.service.lock import sole_recorder
    from pvedge.edge.store import backup as copies

    site = current_site()
    database, now = site.database, site.context.clock.now()
    if file.is_dir() and not restore:
        file /= f"{database.stem}-{datetime.fromtimestamp(now, site.zone):%Y%m%d-%H%M%S}.db"
    if not file.exists() and not file.suffix:
        raise UsageError(f"There is no folder {file}. Mount or make it, or name a file: copy.db.")
    if file.resolve() in (database, *(Path(f"{database}{end}") for end in copies.COMPANIONS)):
        raise UsageError(f"{file} is the site's own database. Name another file.")
    kept = None
    if restore:
        if not file.is_file():
            raise UsageError(f"{file} is not a file. Name the backup to restore.")
        with sole_recorder(database):
            kept = copies.restore(file, database, now)
        done = f"Restored {file}." + (f" The database before it is now {kept}." if kept else "")
    else:
        if not database.exists():
            raise PvedgeError(f"There is no {database} yet. `pvedge run` makes it.")
        if file.exists() and not force:
            raise UsageError(f"{file} exists. Name another file, or add --force.")
        copies.back_up(database, file)
        done = f"Wrote and verified {file} ({file.stat().st_size / 1e6:.1f} MB)."
    if as_json:
        output.print_json({"file": str(file), "replaced": kept and str(kept)})
    else:
        output.say(done)
