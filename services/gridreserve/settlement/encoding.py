"""Turns tables of facts into the integer arrays that the rules take, and back."""

from functools import cache

import numpy as np
import polars as pl

from gridreserve.messages.kinds import KINDS
from gridreserve.quantities import Ints
from gridreserve.rules.arrays import BLANK, Rows


def encode(kind: str, table: pl.DataFrame, lanes: pl.Enum) -> Rows:
    """The rows of the units that `lanes` lists. `row` is a place in `table`, unless that has its own."""
    wanted = _encoders(kind, tuple(table.schema.items()))
    if table.is_empty():
        return Rows(kind, dict.fromkeys(("lane", *wanted), np.empty(0, dtype=np.int64)))
    columns = table.select(lane=_code("unit", lanes), **wanted)
    rows = Rows(kind, {column.name: column.to_numpy() for column in columns})
    placed = rows["lane"] != BLANK
    return rows if placed.all() else rows.where(placed)


def nullable(values: Ints) -> pl.Series:
    """The values, with null for `BLANK`."""
    blanks = np.flatnonzero(values == BLANK)
    return pl.Series(values).scatter(blanks, None) if len(blanks) else pl.Series(values)


@cache
def _encoders(kind: str, schema: tuple[tuple[str, pl.DataType], ...]) -> dict[str, pl.Expr]:
    choices = {column.stored: column.choices for column in KINDS[kind].columns if column.choices}
    encoders = {"row": pl.int_range(pl.len())}
    for name, dtype in schema:
        if name in choices:
            encoders[name] = _code(name, pl.Enum(choices[name]))
        elif name == "correction":
            encoders["corrected"] = pl.col(name).is_not_null().cast(pl.Int64)
        elif dtype != pl.String and name != "line":
            encoders[name] = pl.col(name).cast(pl.Int64).fill_null(BLANK)
    return encoders


def _code(column: str, choices: pl.Enum) -> pl.Expr:
    return pl.col(column).cast(choices, strict=False).to_physical().cast(pl.Int64).fill_null(BLANK)
