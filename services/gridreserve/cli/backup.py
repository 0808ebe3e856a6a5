"""`gridreserve backup`"""

from pathlib import Path
from typing import Annotated

import typer

from gridreserve.cli.stores import Data, Database, place_of

app = typer.Typer(add_completion=False, rich_markup_mode=None)


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write. It must not exist yet.")],
    data: Data = None,
    database: Database = None,
) -> None:
    """Copy a store to one file, as it stands at one instant. The store may be in use."""
    from gridreserve.store.copying import back_up

    back_up(place_of(data, database), file)
    typer.echo(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB).")
