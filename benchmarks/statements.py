"""Statements from a national month's lines, against DuckDB adding up the same columns.

Run: python -m benchmarks.statements [--small]
"""

import argparse
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from gridreserve.calendar import Month
from gridreserve.closing.replacement import with_charges
from gridreserve.closing.statements import add_up, draw_statements
from gridreserve.documents.tables import statements_csv
from gridreserve.messages.tables import Facts
from gridreserve.rules.terms import load_terms

MONTH, TERMS = Month(2026, 10), load_terms()
SPAN = TERMS.month_span(MONTH)
SUMS = """
    SELECT provider, sum(availability), sum(utilisation) FROM (
        SELECT provider, sum(availability_pence) AS availability, sum(utilisation_pence) AS utilisation
        FROM lines GROUP BY provider, unit, product
    ) GROUP BY provider ORDER BY provider
"""


def seeded_lines(units):
    draw, windows = np.random.default_rng(1), len(SPAN.windows())
    count, unit = units * windows, np.repeat(np.arange(units), windows)
    k, pay, used = draw.random(count) > 0.02, draw.integers(1, 50_000, count), draw.random(count) < 0.03
    return pl.DataFrame(
        {
            "unit": pl.Series([f"UNIT-{n:04d}" for n in range(units)]).gather(unit),
            "provider": pl.Series([f"Provider {n % 60}" for n in range(units)]).gather(unit),
            "k": k.astype(np.int64),
            "availability_pence": pay * k,
            "withheld_pence": pay * ~k,
            "utilisation_pence": pay * used,
            "expected_watt_slots": pay * used,
            "paid_watt_slots": pay * used,
        }
    ).with_columns(product=pl.lit("PSR"), status=pl.lit("final"))


def best_of_three(work):
    times = []
    for _ in range(3):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="100 units, not 3,600")
    lines = seeded_lines(100 if parser.parse_args().small else 3600)

    def ours():
        statements = draw_statements([add_up(with_charges(lines, Facts(), SPAN.end))], MONTH, TERMS)
        statements_csv(statements)
        return [(each.provider, each.availability_pence, each.utilisation_pence) for each in statements]

    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as database:
        lines.write_parquet(file := Path(folder) / "lines.parquet")
        database.execute("CREATE TABLE lines AS FROM read_parquet(?)", [str(file)])
        plain_s, expected = best_of_three(lambda: database.execute(SUMS).fetchall())
    ours_s, found = best_of_three(ours)
    if found != expected:
        raise SystemExit("The statements do not match DuckDB's sums.")
    print(f"{lines.height:,} lines: {ours_s:.3f} s, {ours_s / plain_s:.1f} times DuckDB's {plain_s:.3f} s")


if __name__ == "__main__":
    main()
