"""Set-based SQL: a statement for a whole batch, with no round trip for each unit."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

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
_POSTGRES_TYPES = {
    pl.String(): 'text COLLATE "C"',
    pl.Binary(): "bytea",
    pl.Boolean(): "boolean",
    pl.Date(): "date",
}

Keys = Sequence[NamedTuple]  # of one type, whose fields hold text or integers
OnConflict = Literal["fail", "replace", "skip"]


class IdKey(NamedTuple):
    id: int


class UnitKey(NamedTuple):
    unit: str


def names(units: Iterable[str]) -> list[UnitKey]:
    """Keys in order, so that rows are always locked in the same order."""
    # No stored name holds a NUL, and PostgreSQL would refuse to look for one.
    return [UnitKey(unit) for unit in sorted(set(units)) if "\0" not in unit]


def schema_of(table: sa.Table, columns: Sequence[str] | None = None) -> dict[str, pl.DataType]:
    return {
        name: _DTYPES.get(table.c[name].type.python_type, pl.Date()) for name in columns or table.c.keys()
    }


def frame_of(rows: Sequence[Sequence[Any]], schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
    """Rows from either database as a frame. SQLite gives a flag as a number, and may give a date as text."""
    cells = zip(*rows, strict=True) if rows else [()] * len(schema)
    return pl.DataFrame(
        [_series(name, dtype, values) for (name, dtype), values in zip(schema.items(), cells, strict=True)]
    )


def lookup(
    tx: Transaction, table: sa.Table, keys: Keys, condition: str, columns: Sequence[str] | None = None
) -> pl.DataFrame:
    """`lookup_rows`, as a frame."""
    return frame_of(lookup_rows(tx, table, keys, condition, columns), schema_of(table, columns))


def lookup_rows(
    tx: Transaction,
    table: sa.Table,
    keys: Keys,
    condition: str,
    columns: Sequence[str] | None = None,
    *,
    each: Sequence[Mapping[str, int]] = (),
    lock: bool = False,
) -> list[Any]:
    """For each key `k`, the rows `t` of the table that meet a SQL condition.

    With `each`, every key is tried with each of those few rows, as `e`.
    """
    if not keys:
        return []
    wanted = _listed(columns or table.c.keys(), "t.")
    cases = ["SELECT " + ", ".join(f"{value:d} AS {name}" for name, value in row.items()) for row in each]
    with_each = f"CROSS JOIN ({' UNION ALL '.join(cases)}) e" if cases else ""
    # Both forms force one index probe for each key, whatever the planner believes of the table's size.
    if tx.store.is_postgres:
        sql = (
            f"SELECT t.* FROM {_postgres_keys(keys)} {with_each} CROSS JOIN LATERAL "
            f"(SELECT {wanted} FROM {table.name} t WHERE {condition} OFFSET 0{' FOR UPDATE' * lock}) t"
        )
    else:
        cells = ", ".join(
            f"json_extract(value, '$[{i}]') AS \"{name}\"" for i, name in enumerate(keys[0]._fields)
        )
        sql = (
            f"WITH k AS MATERIALIZED (SELECT {cells} FROM json_each(?)) "
            f"SELECT {wanted} FROM k {with_each} CROSS JOIN {table.name} t WHERE {condition}"
        )
    return list(tx.connection.exec_driver_sql(sql, (json.dumps(keys),)).fetchall())


def write(tx: Transaction, table: sa.Table, frame: pl.DataFrame, on_conflict: OnConflict = "fail") -> None:
    if frame.is_empty():
        return
    into, conflict = _insert_clauses(table, frame.columns, on_conflict)
    for part in frame.iter_slices(_ROWS_A_STATEMENT):
        if tx.store.is_postgres:
            tx.connection.exec_driver_sql(
                f"{into} SELECT * FROM {_recordset(part)}{conflict}", (_json(part),)
            )
        else:
            write_rows(tx, table, _rows(part), part.columns, on_conflict)


def write_rows(
    tx: Transaction,
    table: sa.Table,
    rows: Sequence[tuple[Any, ...]],
    columns: Sequence[str] | None = None,
    on_conflict: OnConflict = "fail",
) -> None:
    if not rows:
        return
    if tx.store.is_postgres:
        write(tx, table, frame_of(rows, schema_of(table, columns)), on_conflict)
    else:
        into, conflict = _insert_clauses(table, columns or table.c.keys(), on_conflict)
        tx.connection.exec_driver_sql(
            f"{into} VALUES ({', '.join('?' * len(rows[0]))}){conflict}", list(rows)
        )


def delete(tx: Transaction, table: sa.Table, keys: Keys) -> None:
    """Delete the rows that equal a key, whose fields are the start of an index."""
    if not keys:
        return
    if tx.store.is_postgres:
        equal = " AND ".join(f't."{name}" = k."{name}"' for name in keys[0]._fields)
        sql = (
            f"DELETE FROM {table.name} WHERE ctid = ANY(ARRAY(SELECT t.ctid FROM {_postgres_keys(keys)} "
            f"CROSS JOIN LATERAL (SELECT ctid FROM {table.name} t WHERE {equal} OFFSET 0) t))"
        )
        tx.connection.exec_driver_sql(sql, (json.dumps(keys),))
    else:
        equal = " AND ".join(f'"{name}" = ?' for name in keys[0]._fields)
        tx.connection.exec_driver_sql(f"DELETE FROM {table.name} WHERE {equal}", list(keys))


def _insert_clauses(table: sa.Table, columns: Sequence[str], on_conflict: OnConflict) -> tuple[str, str]:
    into = f"INSERT INTO {table.name} ({_listed(columns)})"
    if on_conflict == "fail":
        return into, ""
    key = table.primary_key.columns.keys()
    updates = ", ".join(f'"{name}" = excluded."{name}"' for name in columns if name not in key)
    action = f"UPDATE SET {updates}" if on_conflict == "replace" else "NOTHING"
    return into, f" ON CONFLICT ({_listed(key)}) DO {action}"


def _postgres_keys(keys: Keys) -> str:
    casts = [' COLLATE "C"' if isinstance(cell, str) else "::bigint" for cell in keys[0]]
    cells = ", ".join(f'(value->>{i}){casts[i]} AS "{name}"' for i, name in enumerate(keys[0]._fields))
    return f"(SELECT {cells} FROM jsonb_array_elements(%s::jsonb) OFFSET 0) k"


def _series(name: str, dtype: pl.DataType, values: Sequence[Any]) -> pl.Series:
    if dtype in (pl.Boolean, pl.Date):
        series = pl.Series(name, values)
        return series.str.to_date("%Y-%m-%d") if series.dtype == pl.String else series.cast(dtype)
    return pl.Series(name, values, dtype)


def _listed(columns: Sequence[str], prefix: str = "") -> str:
    return ", ".join(f'{prefix}"{name}"' for name in columns)


def _recordset(frame: pl.DataFrame) -> str:
    columns = ", ".join(
        f'"{name}" {_POSTGRES_TYPES.get(dtype, "bigint")}' for name, dtype in frame.schema.items()
    )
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
