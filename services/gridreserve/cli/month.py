"""`gridreserve month`: runs, issues and revises a stored month."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from gridreserve.calendar import Month, format_instant
from gridreserve.cli import month_disputes
from gridreserve.cli.month_common import Author, MonthArgument, Reason, author_or_user, checked, say, tabulate
from gridreserve.cli.options import Out
from gridreserve.cli.stores import Data, Database, opened
from gridreserve.closing.parties import parse_parties
from gridreserve.closing.revisions import owed_by_provider
from gridreserve.documents.pack import DOCUMENTS, file_name
from gridreserve.documents.tables import absvd_csv, differences_csv, statements_csv
from gridreserve.errors import GridreserveError
from gridreserve.formats.settings import read_settings_text
from gridreserve.formats.staging import staged
from gridreserve.formats.writing import windows_csv_parts
from gridreserve.pipeline import month_issuing
from gridreserve.pipeline.month_checks import findings_for, reproduce
from gridreserve.pipeline.month_differences import differences_of, revised_lines
from gridreserve.pipeline.month_runs import run_absvd, run_lines, run_month
from gridreserve.pipeline.statements import document_of, standing, standings, statements_of
from gridreserve.quantities import format_money
from gridreserve.store import months
from gridreserve.store.database import Store
from gridreserve.store.months import NotFoundError, Run

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Run, issue and revise a stored month, and deal with its disputes.",
)

RunOption = Annotated[
    int | None, typer.Option("--run", metavar="N", min=0, max=2**31 - 1, help="Use this run.")
]

_SHOWN_DIFFERENCES = 20


@app.command("list")
def list_months(data: Data = None, database: Database = None) -> None:
    """List the months that have been run."""
    with opened(data, database, create=False) as store, store.snapshot() as tx:
        rows = [
            (
                state.month,
                state.status,
                " ".join(str(run.id) for run in months.runs_of(tx, state.month)),
                state.final_on,
            )
            for state in standings(tx)
        ]
    tabulate(("Month", "Status", "Runs", "Final on"), rows, "No month has been run.")


@app.command("run")
def run_command(
    month: MonthArgument, author: Author = None, data: Data = None, database: Database = None
) -> None:
    """Make a draft from the facts stored so far. For an issued month, show what a revision would change."""
    with opened(data, database, create=False) as store:
        _report(store, _run(store, Month.parse(month), author))


@app.command()
def show(month: MonthArgument, run: RunOption = None, data: Data = None, database: Database = None) -> None:
    """Show a run: the latest, by default."""
    with opened(data, database, create=False) as store:
        _report(store, _chosen(store, Month.parse(month), run))


@app.command()
def issue(
    month: MonthArgument,
    run: RunOption = None,
    force: Annotated[
        bool, typer.Option("--force", help="Issue even what is not final or is out of date.")
    ] = False,
    parties: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Addresses and VAT numbers. The last given are kept.")
    ] = None,
    author: Author = None,
    data: Data = None,
    database: Database = None,
) -> None:
    """Issue the month's statements, from a new run unless one is named. This cannot be undone."""
    wanted = Month.parse(month)
    details = parse_parties(read_settings_text(parties), str(parties)) if parties else None
    with opened(data, database, create=False) as store:
        with store.snapshot() as tx:
            history = months.list_revisions(tx, wanted)
        if history:
            say(f"{wanted} was issued at {format_instant(history[0].made_at)}. To change it, revise it.")
            return
        draft = _run(store, wanted, author) if run is None else _chosen(store, wanted, run)
        issued = month_issuing.issue(store, draft.id, author_or_user(author), force=force, parties=details)
        _report(store, _chosen(store, wanted, issued.run))


@app.command()
def revise(
    month: MonthArgument,
    reason: Reason,
    base_rate: Annotated[
        str, typer.Option(metavar="PERCENT", help="The yearly rate of interest, such as 3.75.")
    ],
    run: RunOption = None,
    author: Author = None,
    data: Data = None,
    database: Database = None,
) -> None:
    """Revise an issued month. What has changed is paid, with interest, on the next statement."""
    wanted = Month.parse(month)
    grounds = checked(month_issuing.Grounds, reason=reason, base_rate=base_rate.strip().removesuffix("%"))
    with opened(data, database, create=False) as store:
        with store.snapshot() as tx:
            month_issuing.open_history(tx, wanted)
        draft = _run(store, wanted, author) if run is None else _chosen(store, wanted, run)
        if revision := month_issuing.revise(store, draft.id, grounds, author_or_user(author)):
            _report(store, _chosen(store, wanted, revision.run))
        else:
            say(f"Nothing in {wanted} has changed, so there is no revision.")


@app.command()
def export(
    month: MonthArgument,
    out: Out,
    run: RunOption = None,
    data: Data = None,
    database: Database = None,
) -> None:
    """Write the statements and their documents: those issued, or else the latest draft's."""
    wanted = Month.parse(month)
    with opened(data, database, create=False) as store, staged(out) as folder:
        with store.snapshot() as tx:
            history = months.list_revisions(tx, wanted)
        chosen = _chosen(store, wanted, history[0].run if history and run is None else run)
        with store.snapshot() as tx:
            with (folder / "windows.csv").open("wb") as file:
                file.writelines(windows_csv_parts(run_lines(tx, chosen)))
            (folder / "absvd.csv").write_bytes(absvd_csv(run_absvd(tx, chosen)))
            if history and chosen.state != "issued":
                (folder / "differences.csv").write_bytes(differences_csv(differences_of(tx, chosen)))
                say(f"Wrote the lines, ABSVD and differences of run {chosen.id} to {out}.")
                return
            if history[1:]:
                (folder / "differences.csv").write_bytes(differences_csv(revised_lines(tx, wanted, None)))
            statements = statements_of(tx, chosen)
        (folder / "statements.csv").write_bytes(statements_csv(filed.statement for filed in statements))
        (folder / "documents").mkdir()
        for filed in statements:
            for document in DOCUMENTS:
                path = folder / "documents" / file_name(filed.statement, document)
                path.write_bytes(document_of(store, filed, document))
    say(f"Wrote the {chosen.state} statements of run {chosen.id} to {out}.")


@app.command("reproduce")
def reproduce_command(
    month: MonthArgument, run: RunOption = None, data: Data = None, database: Database = None
) -> None:
    """Settle a run again from its own facts and terms, and exit 1 if any figure differs."""
    with opened(data, database, create=False) as store:
        chosen = _chosen(store, Month.parse(month), run)
        if differences := reproduce(store, chosen):
            say("\n".join(differences))
            raise GridreserveError(f"Run {chosen.id} could not be reproduced.")
    say(f"Run {chosen.id} of {chosen.month} gives the same figures again.")


app.add_typer(month_disputes.app)


def _run(store: Store, month: Month, author: str | None) -> Run:
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(f"Settling {month}")
        return run_month(
            store,
            month,
            author_or_user(author),
            lambda done, total: bar.update(task, completed=done, total=total),
        )


def _chosen(store: Store, month: Month, run_id: int | None) -> Run:
    with store.snapshot() as tx:
        if run_id is None:
            if not (finished := [run for run in months.runs_of(tx, month) if run.state != "running"]):
                raise NotFoundError(
                    f"{month} has no finished run. Start with `gridreserve month run {month}`."
                )
            return finished[-1]
        if (run := months.finished_run(tx, run_id)).month != month:
            raise NotFoundError(f"Run {run_id} is of {run.month}, not {month}.")
        return run


def _report(store: Store, run: Run) -> None:
    with store.snapshot() as tx:
        run, state = months.finished_run(tx, run.id), standing(tx, run.month)
        is_revision = bool(state.revisions) and run.state != "issued"
        statements = [] if is_revision else [filed.statement for filed in statements_of(tx, run)]
        differences = differences_of(tx, run)
    say(f"{run.month}, run {run.id}: {run.state}, as of {format_instant(run.as_of)}, version {run.version}.")
    if is_revision:
        shown = differences.head(_SHOWN_DIFFERENCES).select(
            "unit", "product", "start", "difference_pence", "cause"
        )
        tabulate(
            ("Unit", "Product", "Window", "Difference", "Cause"),
            [(u, p, format_instant(at), format_money(d), cause) for u, p, at, d, cause in shown.iter_rows()],
            "No line differs from those that stand.",
        )
        if differences.height > _SHOWN_DIFFERENCES:
            say(f"… of {differences.height:,}. `month export {run.month} --run {run.id}` has all.")
        verb = "gets" if run.state == "revised" else "would get"
        for provider, pence in owed_by_provider(differences).items():
            say(f"{provider} {verb} an adjustment of {format_money(pence)}, plus interest.")
    else:
        amounts = ("availability", "utilisation", "adjustments", "net", "vat", "total")
        tabulate(
            ("Provider", "Availability", "Utilisation", "Adjustments", "Net", "VAT", "Total"),
            [
                (s.provider, *(format_money(getattr(s, f"{name}_pence")) for name in amounts))
                for s in statements
            ],
            "No provider has a line in this month.",
        )
    for finding in findings_for(store, run):
        say(f"{'Not ready' if finding.blocking and run.state == 'draft' else 'Note'}: {finding.message}")
