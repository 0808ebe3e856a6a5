"""Applies the `transfers` among some facts, one after another in order of notice."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from gridreserve.auction.book import LinkedRange
from gridreserve.auction.linking import parse_notices
from gridreserve.calendar import Span, service_day_of
from gridreserve.closing.transfers import Move, judge
from gridreserve.errors import BadInputError, Problem
from gridreserve.messages.kinds import KINDS
from gridreserve.messages.tables import Facts
from gridreserve.rules.terms import DatedTerms
from gridreserve.settlement.known import aliases_of, known_by, standing_rows


def with_transfers(facts: Facts, as_of: int, terms: DatedTerms) -> tuple[Facts, list[str]]:
    """The facts with each sound transfer as contract rows, and a warning for each of the others.

    Aliases must be resolved. A transfer is judged on what was known at its notice, as a server judges it.
    """
    rows = standing_rows(facts, "transfers", as_of).sort("submitted_at", maintain_order=True)
    if rows.is_empty():
        return facts, []
    aliases = aliases_of(facts, as_of)
    awarded = facts["contracts"].partition_by("unit", as_dict=True)
    made: dict[tuple[str, str], pl.DataFrame] = {}
    moved: dict[str, list[pl.DataFrame]] = {}
    warnings = []
    for row in rows.iter_rows(named=True):
        move = Move(
            row["unit"],
            aliases.get(row["to_unit"], row["to_unit"]),
            row["product"],
            Span(row["start"], row["end"]),
            row["watts"],
            row["submitted_at"],
            row["correction"],
        )
        units = sorted({move.unit, move.to_unit})
        then = as_of if move.notified_at is None or move.correction else move.notified_at
        contracts = [known_by(awarded.get((unit,), KINDS["contracts"].empty), then) for unit in units]
        known = {
            "units": known_by(facts["units"].filter(pl.col("unit").is_in(units)), then),
            "contracts": pl.concat(contracts + [part for unit in units for part in moved.get(unit, ())]),
        }
        verdict = judge(move, Facts(known), _linked(row), terms)
        reasons = [refusal.reason for refusal in verdict.refusals]
        if (move.unit, row["transfer"]) in made:
            reasons = [f"{move.unit} has already made a transfer of that name."]
        if reasons:
            cause = f"Transfer {row['transfer']} is refused. {' '.join(reasons)}"
            warnings.append(str(Problem(cause, file=row["file"], line=row["line"])))
            continue
        origin = {"file": pl.lit(row["file"], pl.String), "line": pl.lit(row["line"], pl.Int64)}
        made[move.unit, row["transfer"]] = cited = verdict.contracts.with_columns(**origin)
        for unit in units:
            moved.setdefault(unit, []).append(cited.filter(unit=unit))
    return facts.replace("contracts", pl.concat([facts["contracts"], *made.values()])), warnings


def refuse_transfers(facts: Facts) -> None:
    """A store would keep such rows without moving any contract, and so differ from the same files."""
    if facts["transfers"].height:
        file, line = facts["transfers"].select("file", "line").row(0)
        remedy = "Propose each with POST /v1/transfers, or send the contract rows that result"
        raise BadInputError(Problem("A server does not take transfers as facts", remedy, file, line))


def _linked(row: Mapping[str, Any]) -> list[LinkedRange]:
    try:
        notices = parse_notices(row["linked"] or "")
    except ValueError as error:
        place = (row["file"], row["line"], "linked", row["linked"])
        raise BadInputError(Problem("This is not a Linking Notice", f"To fix it, {error}", *place)) from None
    # A linked range lies within a service day, so only the first and last days can have one cut.
    days = sorted({service_day_of(row["start"]), service_day_of(row["end"] - 1)})
    return [notice.on(day) for day in days for notice in notices]
