"""The `month` commands for disputes and decisions."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from gridreserve.calendar import Month, format_instant, to_datetime
from gridreserve.cli.month_common import (
    Author,
    MonthArgument,
    Reason,
    author_or_user,
    checked,
    checked_reason,
    say,
    tabulate,
)
from gridreserve.cli.options import MappingFile, Timezone, parse_time
from gridreserve.cli.output import warn
from gridreserve.cli.stores import Data, Database, opened
from gridreserve.errors import BadInputError, Problem
from gridreserve.formats.reading import ReadOptions, read_bytes
from gridreserve.pipeline import disputes, month_decisions
from gridreserve.pipeline.month_decisions import Logged, Ruling
from gridreserve.quantities import format_money
from gridreserve.store.months import NotFoundError
from gridreserve.store.statements import list_statements

app = typer.Typer()

Number = Annotated[int, typer.Argument(metavar="N", min=0, max=2**31 - 1)]
Unit = Annotated[str, typer.Option(metavar="NAME")]
Product = Annotated[str | None, typer.Option(metavar="PSR|NSR", help="The default is both.")]
Start = Annotated[str, typer.Option(metavar="TIME", help="The start of the first window.")]
End = Annotated[
    str | None, typer.Option(metavar="TIME", help="The end of the last. The default is one window.")
]
Answers = Annotated[
    int | None,
    typer.Option("--dispute", metavar="N", min=0, max=2**31 - 1, help="The dispute that this answers."),
]


@app.command()
def dispute(
    month: MonthArgument,
    unit: Unit,
    start: Start,
    reason: Reason,
    end: End = None,
    product: Product = None,
    provider: Annotated[str | None, typer.Option(metavar="NAME", help="The default is the unit's.")] = None,
    timezone: Timezone = None,
    author: Author = None,
    data: Data = None,
    database: Database = None,
) -> None:
    """Record a provider's dispute of an issued statement."""
    objection = checked(
        disputes.Objection, unit=unit, reason=reason, **_windows(product, start, end, timezone)
    )
    with opened(data, database, create=False) as store:
        with store.snapshot() as tx:
            issued = list_statements(tx, Month.parse(month))
        if provider is None:
            ids = [f.id for f in issued if f.id and any(total.unit == unit for total in f.statement.units)]
        else:
            ids = [f.id for f in issued if f.id and f.statement.provider == provider]
        if len(ids) != 1:
            raise NotFoundError(
                f"{len(ids)} issued statements of {month} match. Check the unit, or give --provider."
            )
        raised = disputes.raise_dispute(store, ids[0], objection, author_or_user(author))
    lateness = " It is late." if raised["late"] else ""
    say(f"Dispute {raised['id']} is open, over {format_money(raised['withheld_pence'])} withheld.{lateness}")


@app.command("disputes")
def list_disputes(
    month: Annotated[str | None, typer.Argument(metavar="[YYYY-MM]")] = None,
    data: Data = None,
    database: Database = None,
) -> None:
    """List disputes and their outcomes."""
    with opened(data, database, create=False) as store, store.snapshot() as tx:
        found = disputes.list_disputes(tx, None if month is None else Month.parse(month))
    rows = [
        (
            row["id"],
            row["provider"],
            f"{row['unit']} {row['product'] or ''}",
            f"{format_instant(row['start'])} to {format_instant(row['end'])}",
            f"{row['author']}, {format_instant(row['raised_at'])}{' (late)' * row['late']}: {row['reason']}",
            row["status"],
            row["decided_at"]
            and f"{row['decided_by']}, {format_instant(row['decided_at'])}: {row['decided_because']}",
        )
        for row in found
    ]
    tabulate(
        ("N", "Provider", "Unit", "Windows", "Raised", "Status", "Decided"), rows, "There are no disputes."
    )


@app.command()
def uphold(
    number: Number,
    reason: Reason,
    waive: Annotated[bool, typer.Option("--waive", help="Also waive every code in its windows.")] = False,
    author: Author = None,
    data: Data = None,
    database: Database = None,
) -> None:
    """Uphold a dispute. A waiver or a correction, and then a revision, is what pays it."""
    _resolve(
        number, checked(disputes.Outcome, status="upheld", reason=reason, waive=waive), author, data, database
    )


@app.command()
def refuse(
    number: Number, reason: Reason, author: Author = None, data: Data = None, database: Database = None
) -> None:
    """Refuse a dispute."""
    _resolve(number, checked(disputes.Outcome, status="refused", reason=reason), author, data, database)


@app.command()
def decide(
    action: Annotated[
        str, typer.Argument(help="waive, deem-unavailable, accept-late-metering or replacement-cost")
    ],
    unit: Unit,
    start: Start,
    reason: Reason,
    end: End = None,
    product: Product = None,
    code: Annotated[
        str | None, typer.Option("--code", metavar="CODE", help="To waive. The default is all.")
    ] = None,
    highest_price: Annotated[
        str | None, typer.Option(metavar="£/MWh", help="The highest accepted instead.")
    ] = None,
    forgone_price: Annotated[
        str | None, typer.Option(metavar="£/MWh", help="The default is that declared.")
    ] = None,
    mw: Annotated[
        str | None, typer.Option("--mw", metavar="MW", help="The default is that contracted.")
    ] = None,
    dispute: Answers = None,
    timezone: Timezone = None,
    author: Author = None,
    data: Data = None,
    database: Database = None,
) -> None:
    """Rule on some windows. The prices and the MW are for a replacement cost."""
    ruling = checked(
        Ruling,
        action=action.replace("-", "_"),
        unit=unit,
        code=code and code.upper(),
        highest_price=highest_price,
        forgone_price=forgone_price,
        mw=mw,
        reason=reason,
        dispute=dispute,
        **_windows(product, start, end, timezone),
    )
    with opened(data, database, create=False) as store:
        _announce(month_decisions.decide(store, ruling, author_or_user(author)))


@app.command()
def correct(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", exists=True, dir_okay=False)],
    reason: Reason,
    dispute: Answers = None,
    timezone: Timezone = None,
    mapping: MappingFile = None,
    author: Author = None,
    data: Data = None,
    database: Database = None,
) -> None:
    """Correct facts of any kind. The rows count as on time, and outrank all others."""
    readings = [read_bytes(file.read_bytes(), file.name, ReadOptions(timezone, mapping)) for file in files]
    warn(warning for reading in readings for warning in reading.warnings)
    with opened(data, database, create=False) as store:
        _announce(
            month_decisions.correct(store, readings, author_or_user(author), checked_reason(reason), dispute)
        )


@app.command()
def withdraw(
    decision: Annotated[str, typer.Argument(metavar="GR-N")],
    reason: Reason,
    author: Author = None,
    data: Data = None,
    database: Database = None,
) -> None:
    """Withdraw a decision."""
    if not (found := re.fullmatch(r"(?:GR-)?([0-9]{1,9})", decision.upper())):
        raise BadInputError(Problem("This is not a decision's name", "Write it as GR-12", value=decision))
    with opened(data, database, create=False) as store:
        _announce(
            month_decisions.withdraw(store, int(found[1]), author_or_user(author), checked_reason(reason))
        )


@app.command("decisions")
def list_decisions(data: Data = None, database: Database = None) -> None:
    """List decisions, corrections and withdrawals."""
    with opened(data, database, create=False) as store, store.snapshot() as tx:
        rows = [
            (
                d["name"],
                format_instant(d["decided_at"]),
                d["author"],
                d["action"],
                d["summary"],
                d["dispute"],
                d["reason"],
            )
            for d in month_decisions.list_decisions(tx)
        ]
    tabulate(
        ("Decision", "Time", "Author", "Action", "Subject", "Dispute", "Reason"),
        rows,
        "There are no decisions.",
    )


def _windows(
    product: str | None, start: str, end: str | None, zone: str | None
) -> dict[str, datetime | str | None]:
    return {
        "product": product and product.upper(),
        "start": to_datetime(parse_time(start, "--start", zone)),
        "end": None if end is None else to_datetime(parse_time(end, "--end", zone)),
    }


def _resolve(
    number: int, outcome: disputes.Outcome, author: str | None, data: Path | None, database: str | None
) -> None:
    with opened(data, database, create=False) as store:
        disputes.resolve_dispute(store, number, outcome, author_or_user(author))
    say(f"Dispute {number} is {outcome.status}.")


def _announce(logged: Logged) -> None:
    say(f"Recorded {logged['name']}, {logged['action'].replace('_', ' ')}: {logged['summary']}.")
    say("A month that has been issued changes only when it is revised.")
