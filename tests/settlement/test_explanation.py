"""An explanation says what applies to its window, and nothing that does not."""

import pytest

from gridreserve.rules.terms import load_terms
from gridreserve.settlement.explanation import explain_window
from tests.settlement.building import LONG_AFTER, MS, Case, instant, pulse

REMARKS = {
    "Elexon pays": "bm",
    "no instruction reaches": "idle",
    "No energy is paid": "no data",
    "only up to the profile": "capped",
    "That price carries on from the window at Wed 10 Jun 14:30 BST": "carried",
}


def explained(case, minutes=0, as_of=LONG_AFTER):
    (only,) = explain_window(case.facts(), "U", instant(minutes), instant(as_of), load_terms())
    return only


@pytest.mark.parametrize(
    ("case", "minutes", "remarks"),
    [
        (Case("bm"), 0, ["bm"]),
        (Case(), 0, ["idle"]),
        (Case().instruct(10, 20).meter(pulse(10, 20)), 0, []),
        (Case().instruct(10, 20).meter(pulse(10, 20, mw=11)), 0, ["capped"]),
        (Case().instruct(10, 20).meter(lambda m: None if m == 1 else pulse(10, 20)(m)), 0, ["no data"]),
        (Case().instruct(110, 130).meter(pulse(110, 130)), 120, ["carried"]),
    ],
)
def test_utilisation_is_accounted_for(case, minutes, remarks):
    said = " ".join(explained(case, minutes).arithmetic)
    assert [name for words, name in REMARKS.items() if words in said] == remarks


def test_a_decision_is_named_only_in_its_own_windows():
    case = Case().decide("waive", 0, 30, "D1", code="ADEC").decide("waive", 30, 60, "D2")
    decided = [[said for said in explained(case, at).arithmetic if "decision" in said] for at in (0, 30)]
    assert decided == [["By decision D1, A waived ADEC: R"], ["By decision D2, A waived every code: R"]]


def test_evidence_is_due_from_the_very_instant_of_the_gate():
    case = Case().declare(30, 60, mw=9)
    assert [explained(case, 30, as_of).evidence[0].due for as_of in (-30 - MS, -30)] == [False, True]


def test_evidence_names_just_the_limits_that_are_missing():
    case = Case("bm")
    case.rows = [row for row in case.rows if getattr(row, "limit", None) not in ("MEL", "SIL")]
    reasons = {each.check: each.reason for each in explained(case).evidence}
    assert reasons["limit_missing"].endswith("the K table lacks MEL, SIL.")
