"""`gridreserve restore`"""

from pathlib import Path
from typing import Annotated

import typer

from gridreserve.cli.stores import Data, Database, place_of

app = typer.Typer(add_completion=False, rich_markup_mode=None)


@app.command()
def restore(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A backup, or the folder of a SQLite store.")
    ],
    data: Data = None,
    database: Database = None,
) -> None:
    """Fill an empty store from a backup. This also moves a store between SQLite and PostgreSQL."""
    from gridreserve.store import copying

    rows = copying.restore(source, place_of(data, database))
    typer.echo(f"Restored {rows:,} rows. `gridreserve verify` checks them.")
