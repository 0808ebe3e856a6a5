"""Set-based SQL from frames: a statement for a whole batch, with no round trip for each unit."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa

from gridreserve.store.database import Transaction

_ROWS_A_STATEMENT = 50_000
_DTYPES: dict[type, pl.DataType] = {
    int: pl.Int64(),
    str: pl.String(),
    bytes: pl.Binary(),
    bool: pl.Boolean(),
}


def schema_of(table: sa.Table, columns: Sequence[str] | None = None) -> dict[str, pl.DataType]:
    names = table.c.keys() if columns is None else columns
    return {name: _DTYPES.get(table.c[name].type.python_type, pl.Date()) for name in names}


def frame_of(rows: Sequence[Sequence[Any]], schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
    """Rows from either database as a frame. SQLite gives a flag as a number, and may give a date as text."""
    cells = zip(*rows, strict=True) if rows else [()] * len(schema)
    return pl.DataFrame(
        [_series(name, dtype, values) for (name, dtype), values in zip(schema.items(), cells, strict=True)]
    )


def lookup(
    tx: Transaction,
    table: sa.Table,
    keys: pl.DataFrame,
    condition: str,
    columns: Sequence[str] | None = None,
    *,
    each: Sequence[Mapping[str, int]] = (),
    lock: bool = False,
) -> pl.DataFrame:
    """For each row `k` of `keys`, the rows `t` of the table that meet a SQL condition.

    With `each`, every key is tried with each of those few rows, as `e`.
    """
    schema = schema_of(table, columns)
    return frame_of(lookup_rows(tx, table, keys, condition, list(schema), each=each, lock=lock), schema)


def lookup_rows(
    tx: Transaction,
    table: sa.Table,
    keys: pl.DataFrame,
    condition: str,
    columns: Sequence[str],
    *,
    each: Sequence[Mapping[str, int]] = (),
    lock: bool = False,
) -> list[Any]:
    if keys.is_empty():
        return []
    wanted = _listed(columns, "t.")
    cases = ["SELECT " + ", ".join(f"{value:d} AS {name}" for name, value in row.items()) for row in each]
    with_each = f"CROSS JOIN ({' UNION ALL '.join(cases)}) e" if cases else ""
    # Both forms force one index probe for each key, whatever the planner believes of the table's size.
    if tx.store.is_postgres:
        sql = (
            f"SELECT t.* FROM {_recordset(keys)} {with_each} CROSS JOIN LATERAL "
            f"(SELECT {wanted} FROM {table.name} t WHERE {condition} OFFSET 0{' FOR UPDATE' * lock}) t"
        )
    else:
        cells = ", ".join(f"json_extract(value, '$.{name}') AS \"{name}\"" for name in keys.columns)
        sql = (
            f"WITH k AS MATERIALIZED (SELECT {cells} FROM json_each(?)) "
            f"SELECT {wanted} FROM k {with_each} CROSS JOIN {table.name} t WHERE {condition}"
        )
    return list(tx.connection.exec_driver_sql(sql, (keys.write_json(),)).fetchall())


def write(tx: Transaction, table: sa.Table, frame: pl.DataFrame, replace: bool | None = False) -> None:
    """Insert rows. Where a key is taken, `replace` says to overwrite (True), fail (False) or skip (None)."""
    key = table.primary_key.columns.keys()
    updates = ", ".join(f'"{name}" = excluded."{name}"' for name in frame.columns if name not in key)
    conflict = ""
    if replace is not False:
        action = f"UPDATE SET {updates}" if replace and updates else "NOTHING"
        conflict = f" ON CONFLICT ({_listed(key)}) DO {action}"
    into = f"INSERT INTO {table.name} ({_listed(frame.columns)})"
    for part in frame.iter_slices(_ROWS_A_STATEMENT):
        if tx.store.is_postgres:
            tx.connection.exec_driver_sql(
                f"{into} SELECT * FROM {_recordset(part)}{conflict}", (_json(part),)
            )
        else:
            places = ", ".join("?" * part.width)
            tx.connection.exec_driver_sql(f"{into} VALUES ({places}){conflict}", _rows(part))


def delete(tx: Transaction, table: sa.Table, keys: pl.DataFrame) -> None:
    """Delete the rows that equal a row of `keys`, whose columns are the start of an index."""
    for part in keys.iter_slices(_ROWS_A_STATEMENT):
        if tx.store.is_postgres:
            equal = " AND ".join(f't."{name}" = k."{name}"' for name in keys.columns)
            sql = (
                f"DELETE FROM {table.name} WHERE ctid = ANY(ARRAY(SELECT t.ctid FROM {_recordset(part)} "
                f"CROSS JOIN LATERAL (SELECT ctid FROM {table.name} t WHERE {equal} OFFSET 0) t))"
            )
            tx.connection.exec_driver_sql(sql, (_json(part),))
        else:
            equal = " AND ".join(f'"{name}" = ?' for name in keys.columns)
            tx.connection.exec_driver_sql(f"DELETE FROM {table.name} WHERE {equal}", _rows(part))


def _series(name: str, dtype: pl.DataType, values: Sequence[Any]) -> pl.Series:
    if dtype in (pl.Boolean, pl.Date):
        series = pl.Series(name, values)
        return series.str.to_date("%Y-%m-%d") if series.dtype == pl.String else series.cast(dtype)
    return pl.Series(name, values, dtype)


def _listed(names: Sequence[str], prefix: str = "") -> str:
    return ", ".join(f'{prefix}"{name}"' for name in names)


def _recordset(frame: pl.DataFrame) -> str:
    types = {
        pl.String(): 'text COLLATE "C"',
        pl.Binary(): "bytea",
        pl.Boolean(): "boolean",
        pl.Date(): "date",
    }
    columns = ", ".join(f'"{name}" {types.get(dtype, "bigint")}' for name, dtype in frame.schema.items())
    return f"json_to_recordset(%s::json) AS k({columns})"


def _json(frame: pl.DataFrame) -> str:
    binary = [name for name, dtype in frame.schema.items() if dtype == pl.Binary]
    if binary:
        frame = frame.with_columns(("\\x" + pl.col(name).bin.encode("hex")).alias(name) for name in binary)
    return frame.write_json()


def _rows(frame: pl.DataFrame) -> list[tuple[Any, ...]]:
    if pl.Date() in frame.dtypes:
        frame = frame.with_columns(pl.col(pl.Date).cast(pl.String))
    return frame.rows()
