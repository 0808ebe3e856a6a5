import pytest
from pydantic import ValidationError

from gridreserve.errors import BadInputError, GridreserveError
from gridreserve.pipeline.disputes import Objection, Outcome, raise_dispute, resolve_dispute
from gridreserve.pipeline.month_decisions import Ruling, correct, decide, list_decisions, withdraw
from gridreserve.pipeline.month_differences import revised_lines
from gridreserve.store.months import NotFoundError
from tests.closing.samples import OCTOBER, at
from tests.closing.stored import CORRECTION, STATEMENT_DAY, close, fill, month_files, read, reopen, send

WINDOW = {"unit": "A1", "start": "2026-10-05T09:30Z", "reason": "The meter dropped out"}


@pytest.fixture
def acme(store):
    return close(fill(store))["Acme"]


def dispute(store, filed, providers=("Acme",), **changes):
    return raise_dispute(store, filed.id, Objection(**WINDOW | changes), "Acme's desk", providers)


def revision(store):
    """Revise October, and return each changed line's amount and cause."""
    number = reopen(store).number
    with store.snapshot() as tx:
        return (
            revised_lines(tx, OCTOBER, None)
            .filter(revision=number)
            .select("difference_pence", "cause")
            .rows()
        )


def test_an_upheld_dispute_waives_its_window_and_the_revision_pays_it(any_store):
    store = fill(any_store)
    acme = close(store)["Acme"]
    raised = dispute(store, acme)
    assert (raised["status"], raised["withheld_pence"], raised["raised_at"]) == ("open", 2500, STATEMENT_DAY)
    assert dispute(store, acme) == raised
    upheld = resolve_dispute(
        store, raised["id"], Outcome(status="upheld", reason="Agreed", waive=True), "ana"
    )
    assert (upheld["decided_by"], upheld["decided_because"], upheld["decided_at"]) == (
        "ana",
        "Agreed",
        STATEMENT_DAY,
    )
    assert revision(store) == [(2500, "CDEL lifted: new decisions in the log, line 1 [GR-1]")]
    with pytest.raises(GridreserveError, match="already been upheld"):
        resolve_dispute(store, raised["id"], Outcome(status="refused", reason="No"), "bob")


def test_a_refused_dispute_changes_nothing(store, acme):
    number = dispute(store, acme)["id"]
    with pytest.raises(BadInputError):
        resolve_dispute(store, number, Outcome(status="refused", reason="No", waive=True), "ana")
    assert (
        resolve_dispute(store, number, Outcome(status="refused", reason="No"), "ana")["status"] == "refused"
    )
    assert reopen(store) is None


def test_a_provider_has_ten_business_days_and_ten_more_after_a_revision(store, acme, clock):
    clock.now = at("2026-11-25T23:59Z")
    assert not dispute(store, acme)["late"]
    clock.now = at("2026-11-26T00:00Z")
    with pytest.raises(GridreserveError, match="ended on 2026-11-25"):
        dispute(store, acme, reason="Another")
    assert dispute(store, acme, providers=None, reason="By letter")["late"]
    correct(store, read({"fix.csv": CORRECTION}), "ana", "Log")
    reopen(store)
    assert not dispute(store, acme, reason="The revision")["late"]
    clock.now = at("2027-11-11T00:00Z")
    with pytest.raises(GridreserveError, match="final"):
        dispute(store, acme, providers=None, reason="Far too late")


@pytest.mark.parametrize(
    "changes", [{"unit": "B1"}, {"start": "2026-10-31T23:00Z"}, {"end": "2026-10-05T09:30Z"}]
)
def test_a_dispute_must_be_about_the_statement(store, acme, changes):
    with pytest.raises(BadInputError):
        dispute(store, acme, **changes)


def test_another_providers_statement_cannot_be_disputed(store, acme):
    with pytest.raises(NotFoundError):
        dispute(store, acme, providers=["Brill"])


def test_deeming_and_charging_can_each_be_withdrawn(store, acme):
    window = WINDOW | {"unit": "B1", "product": "PSR"}
    deemed = decide(store, Ruling(action="deem_unavailable", **window), "ana")
    charged = decide(store, Ruling(action="replacement_cost", highest_price="200", **window), "ana")
    [(pence, cause)] = revision(store)
    assert pence == -2500 - 40_000  # 10 MW × 0.5 h × (£200 − £120)
    assert cause == (
        "DEEM added, replacement cost changed: new decisions in the log, line 1 [GR-1]; "
        "new replacement-costs in the log, line 2 [GR-2]"
    )
    for decision, pence in ((charged, 40_000), (deemed, 2500)):
        withdraw(store, decision["id"], "bob", "Mistaken")
        assert revision(store)[0][0] == pence
    with store.snapshot() as tx:
        assert [(d["action"], d["author"]) for d in list_decisions(tx)][1:3] == [
            ("replacement_cost", "ana"),
            ("withdraw", "bob"),
        ]


@pytest.mark.parametrize(("sent", "pence"), [("2026-10-09T09:00Z", 10_000), ("2026-10-20T09:00Z", 0)])
def test_late_metering_is_accepted_for_up_to_five_days(store, clock, sent, pence):
    clock.now = STATEMENT_DAY
    files = month_files(dispatched=False)
    heading, *rows = files["metering.csv"].splitlines()
    send(
        store,
        files | {"metering.csv": "\n".join([f"{heading},submitted_at", *(f"{r},{sent}" for r in rows)])},
    )
    windows = WINDOW | {"start": "2026-10-05T09:00Z", "end": "2026-10-05T11:00Z"}
    decide(store, Ruling(action="accept_late_metering", **windows), "ana")
    assert close(store)["Acme"].statement.net_pence == pence


def test_a_correction_overrides_the_gate(store, acme):
    declaration = (
        "unit,product,start,end,mw,utilisation_price\nB1,PSR,2026-10-05T09:00Z,2026-10-05T09:30Z,9,120"
    )
    correct(store, read({"d.csv": declaration}), "ana", "What was really declared")
    assert revision(store) == [(-2500, "ADEC added: new declarations in d.csv, line 2 [GR-1]")]


@pytest.mark.parametrize("cells", [{"unit": "NOBODY"}, {"dispute": 9}])
def test_a_decision_about_nothing_is_refused_and_not_logged(store, acme, cells):
    with pytest.raises(BadInputError):
        decide(store, Ruling(action="waive", **WINDOW | cells), "ana")
    with store.snapshot() as tx:
        assert list_decisions(tx) == []


@pytest.mark.parametrize(
    "cells",
    [
        {"action": "replacement_cost"},
        {"action": "waive", "mw": 1},
        {"action": "deem_unavailable", "code": "DATA"},
    ],
)
def test_a_rulings_fields_must_suit_its_action(cells):
    with pytest.raises(ValidationError):
        Ruling(**WINDOW | cells)
