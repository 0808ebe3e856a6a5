"""The case for disputing a statement, as one HTML file that needs nothing else and prints well."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import polars as pl

from gridreserve.calendar import Month, format_london
from gridreserve.documents.chart import window_chart
from gridreserve.errors import printable
from gridreserve.quantities import format_money
from gridreserve.settlement.explanation import Explanation
from gridreserve.settlement.lines import LINE_KEY

MAX_LISTED = 2_000

_WHEN = "%a %d %b %Y %H:%M"
_STYLE = """
body { font: 14px/1.45 sans-serif; color: #1b2530; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1, h2, h3 { color: #16324f } section { break-inside: avoid; margin-top: 2rem }
table { border-collapse: collapse; width: 100%; font-size: 12px } th { background: #eef3f8 }
th, td { text-align: left; vertical-align: top; padding: 4px 6px; border-bottom: 1px solid #d5dbe1 }
.figure { text-align: right; white-space: nowrap } td, p { overflow-wrap: anywhere }
"""
_FIGURES = {
    "their_availability_pence": "Their availability",
    "availability_pence": "Our availability",
    "their_utilisation_pence": "Their utilisation",
    "utilisation_pence": "Our utilisation",
    "difference_pence": "Ours less theirs",
}


def totals_of(differences: pl.DataFrame) -> str:
    amounts = differences["difference_pence"]
    under, over = int(amounts.filter(amounts > 0).sum()), -int(amounts.filter(amounts < 0).sum())
    return (
        f"By our figures their statement pays {format_money(under)} too little in some lines and "
        f"{format_money(over)} too much in others: ours less theirs is {format_money(under - over)}."
    )


def dispute_pack(
    differences: pl.DataFrame, explanations: Sequence[Explanation], month: Month, statement: str, as_of: int
) -> bytes:
    title = f"Dispute pack: Slow Reserve, {month.first_day:%B %Y}"
    costliest = differences.sort(pl.col("difference_pence").abs(), descending=True, maintain_order=True)
    rows = {tuple(row[name] for name in LINE_KEY): row for row in costliest.iter_rows(named=True)}
    parts = [
        f'<!doctype html><html lang="en-GB"><meta charset="utf-8"><title>{title}</title>',
        f"<style>{_STYLE}</style><h1>{title}</h1>",
        _tag("p", f"{statement}, against the facts as of {format_london(as_of, _WHEN)}."),
        _tag("p", f"{len(rows):,} line(s) differ. {totals_of(differences)}" if rows else "No line differs."),
    ]
    if rows:
        parts += ["<h2>Differences, largest first</h2>", *_table(list(rows.values())[:MAX_LISTED])]
    if len(rows) > MAX_LISTED:
        parts.append(f"<p>These are the largest {MAX_LISTED:,}. differences.csv has them all.</p>")
    if explanations:
        parts.append(f"<h2>Evidence for the largest {len(explanations):,}</h2>")
    for explanation in explanations:
        parts += _case(rows[tuple(explanation.line[name] for name in LINE_KEY)], explanation)
    return "\n".join([*parts, "</html>\n"]).encode()


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(printable(text))}</{name}>"


def _name(row: Mapping[str, Any]) -> str:
    return f"{row['unit']}, {row['product']}, {format_london(row['start'], _WHEN)}"


def _table(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    figure = ' class="figure"'
    heads = "".join(_tag("th", title, figure) for title in _FIGURES.values())
    yield f"<table><thead><tr><th>Window</th><th>Differs</th><th>Our codes</th>{heads}</tr></thead>"
    for row in rows:
        words = (_name(row), row["differs"].replace("_", " "), row["codes"] or "")
        amounts = ("–" if row[name] is None else format_money(row[name]) for name in _FIGURES)
        cells = [*(_tag("td", text) for text in words), *(_tag("td", text, figure) for text in amounts)]
        yield f"<tr>{''.join(cells)}</tr>"
    yield "</table>"


def _case(row: Mapping[str, Any], explanation: Explanation) -> Iterator[str]:
    yield "<section>" + _tag("h3", _name(row))
    yield from _table([row])
    yield _tag("p", f"Their line is {row['line']}." if row["line"] else "Their statement leaves it out.")
    yield from (_tag("p", sentence) for sentence in (row["evidence"], *explanation.arithmetic))
    yield window_chart(explanation) + "</section>"
