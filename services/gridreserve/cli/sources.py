"""For commands that read files if they are given any, and a store if not."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gridreserve.cli.output import warn
from gridreserve.cli.stores import opened
from gridreserve.errors import BadInputError, Problem
from gridreserve.formats.reading import ReadOptions
from gridreserve.formats.settings import read_terms
from gridreserve.pipeline.records import Records, SpanOf, records_in_files, records_in_store

OptionalPaths = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[PATH...]", help="Files of facts, or folders of them. With none, a store is read."
    ),
]


@contextmanager
def records_from(
    paths: list[Path] | None,
    store: tuple[Path | None, str | None],
    reading: ReadOptions,
    terms: Path | None,
    span_of: SpanOf,
    as_of: int,
) -> Iterator[Records]:
    """`store` is what --data and --database say."""
    if paths and any(store):
        raise BadInputError(Problem("Both files and a store are given", "Give one or the other"))
    if paths:
        with records_in_files(paths, reading, span_of, as_of, read_terms(terms)) as records:
            warn(records.warnings)
            yield records
        return
    if terms or reading.mapping:
        raise BadInputError(Problem("--terms and --mapping are for files", "Give files, or leave them out"))
    with opened(*store, create=False) as open_store, records_in_store(open_store, span_of, as_of) as records:
        yield records
