"""Each delivery rule, at its limit and just past it. At £60/MWh, 1 MW for a slot earns 25p."""

import numpy as np
import pytest

from gridreserve.rules.profile import through_points, trapezium
from tests.settlement.building import MS, WATT, Case, at, pulse


def but(usual, changes):
    return lambda minutes: changes[minutes] if minutes in changes else usual(minutes)


@pytest.mark.parametrize(
    ("minutes", "mw", "codes"),
    [
        (15, 12, ""),
        (15, 12.000001, "CDEL"),
        (15, 9.5, ""),
        (15, 9.499999, "CDEL"),
        (9.75, 13, ""),
        (10, 13, "CDEL"),
        (11.75, 0, ""),
        (12, 0, "CDEL CRSP"),
        (12, 13, "CDEL CRSP"),
        (12.25, 0, "CDEL"),
        (19.75, 0, "CDEL"),
        (20, 0, ""),
        (34.75, 1, ""),
        (35, 0.5, ""),
        (35, 0.500001, "CEAS"),
        (35.25, 13, ""),
    ],
)
def test_one_reading_decides_the_codes(minutes, mw, codes):
    found = Case().instruct(10, 20).meter(but(pulse(10, 20), {minutes: mw})).codes()
    assert found == [codes if window == minutes // 30 else "" for window in range(4)]


@pytest.mark.parametrize(
    ("changes", "pence"),
    [({15: 11}, 10000), ({15: 4}, 10000 - 150), ({15: -2}, 10000 - 300), ({10: -8, 22: -8, 25: 8}, 10000)],
)
def test_energy_is_capped_by_the_profile_and_counts_only_where_it_is_asked_for(changes, pence):
    case = Case().instruct(10, 20).meter(but(pulse(10, 20), changes))
    assert case.column("utilisation_pence") == [pence, 0, 0, 0]


def test_a_profile_of_one_watt_reaches_its_window_and_counts():
    case = Case(response_s=0, cease_s=0).instruct(125, 126, mw=WATT).meter(lambda m: -1 if m == 125 else 0)
    line = case.declare(120, 150, mw=WATT).settle().lines.row(4, named=True)
    assert (line["kind"], line["expected_watt_slots"], line["utilisation_pence"]) == ("optional", 4, -25)


def test_energy_with_no_price_or_no_data_is_paid_nothing_whatever_the_figures():
    unpriced = Case().instruct(125, 135).meter(pulse(125, 135)).settle()
    assert unpriced.payments.select("price_pence", "priced_from", "amount_pence").rows() == [(None, None, 0)]
    assert unpriced.lines["utilisation_price_pence"][4] is None
    gapped = Case().instruct(10, 20).meter(but(pulse(10, 20), {5: None}))
    assert gapped.settle().payments["paid_watt_slots"].to_list() == [0]


def test_a_withdrawn_declarations_price_gives_way_to_the_one_before():
    case = Case().declare(120, 150, mw=0, price=999).instruct(118, 130).meter(pulse(118, 130))
    assert case.column("utilisation_pence")[3:] == [875, 11125]


@pytest.mark.parametrize(("start", "codes"), [(18 - MS, ""), (18, "RJCT")])
def test_a_rejection_is_excused_until_the_unit_has_recovered(start, codes):
    case = Case().instruct(2, 6).instruct(start, 25, "J", answer="rejected").meter(pulse(2, 6))
    assert case.codes() == [codes, "", "", ""]


def test_a_rejected_instruction_neither_starts_a_recovery_nor_ends_the_judging():
    case = Case().instruct(25, 28, answer="rejected").instruct(31, 35, "J", answer="rejected")
    assert case.codes() == ["RJCT", "RJCT", "", ""]
    case = Case().instruct(10, 20).instruct(15, 16, "J", answer="rejected").meter(pulse(10, 20))
    assert case.column("utilisation_pence")[0] == 10000


@pytest.mark.parametrize(("answered", "codes"), [(12, ""), (12 + MS, "RJCT")])
def test_an_answer_has_two_minutes(answered, codes):
    assert Case().instruct(10, 20, answered_at=at(answered)).meter(pulse(10, 20)).codes()[0] == codes


@pytest.mark.parametrize(("start", "codes"), [(120 - MS, "CDEL CRSP"), (120, "")])
def test_a_breach_falls_back_only_if_the_instruction_began_before_its_window(start, codes):
    assert Case().instruct(start, 130).codes() == ["", "", "", codes, ""]


def test_a_gap_in_the_crossover_costs_the_window_before_and_its_own_energy():
    case = Case().instruct(118, 130).meter(but(pulse(118, 130), {145: None}))
    lines = case.settle().lines.select("codes", "utilisation_pence")
    assert lines.rows()[3:] == [("DATA", 875), ("", 0)]


@pytest.mark.parametrize(
    ("notice_s", "changes", "codes"),
    [
        (601, {10: 0, 10.25: 2.5, 10.5: 5}, ""),
        (601, {10: 0, 10.25: 2.5, 10.5: 5.000001}, "DRMP"),
        (601, {10.25: 5.1, 10.5: 5, 10.75: 5}, "DRMP"),
        (601, {10.5: 4, 10.75: 6}, ""),
        (601, {25: -5.1}, "DRMP"),
        (600, {10.25: 9}, ""),
    ],
)
def test_a_long_notice_limits_the_ramp_over_15_and_30_seconds(notice_s, changes, codes):
    case = Case(notice_s=notice_s, response_s=notice_s + 120).instruct(10, 20, issued_at=at(-5))
    assert case.meter(but(pulse(10, 20), changes)).codes() == [codes, "", "", ""]


def test_a_long_cease_time_holds_the_profile_and_then_falls_over_one_ramp():
    case = Case(cease_s=300).instruct(10, 20).meter(pulse(10, 23))
    line = case.settle().lines.row(0, named=True)
    assert (line["expected_watt_slots"], line["utilisation_pence"]) == (13 * 4 * 10**7, 13000)


@pytest.mark.parametrize(
    ("corners", "levels"),
    [
        ((1, 1, 4, 4), [0, 60, 60, 60, 0, 0, 0]),
        ((1, 3, 4, 6), [0, 0, 30, 60, 60, 30, 0]),
        ((1, 5, 1, 5), [0, 0, 15, 30, 15, 0, 0]),
    ],
)
def test_the_trapezium(corners, levels):
    assert trapezium(np.arange(7), *(np.full(7, value) for value in (60, *corners))).tolist() == levels


def test_each_instructions_points_give_nothing_before_the_first_and_hold_after_the_last():
    points = np.array([(0, 2, 10), (0, 4, 30), (1, 2, 50), (1, 4, 70)]).T
    levels = through_points(np.repeat([0, 1], 5), np.tile(np.arange(1, 6), 2), *points)
    assert levels.tolist() == [0, 10, 20, 30, 30, 0, 50, 60, 70, 70]


@pytest.mark.parametrize(
    ("mw", "missed", "codes"),
    [(1, 5, "CDEL CRSP"), (1, 5.25, "CDEL"), (1, 24.75, "CDEL"), (1, 25, ""), (1 - WATT, 5, "")],
)
def test_a_flat_acceptance_of_1_mw_or_more_is_judged_slot_by_slot(mw, missed, codes):
    case = Case("bm", pn=3).accept(5, 25, 3 + mw).meter(but(lambda m: 3 + (5 <= m < 25), {missed: 3.5}))
    assert case.codes() == [codes, "", "", ""]


@pytest.mark.parametrize(("share", "codes"), [(0.95, ""), (0.949, "CDEL"), (1.2, ""), (1.201, "CDEL")])
def test_a_sloped_acceptance_is_judged_on_its_total_when_the_window_ends(share, codes):
    case = Case("bm").accept(10, 20, 0, 10).meter(lambda m: share * (m - 10) if 10 < m < 20 else 7)
    assert case.codes(as_of=30) == [codes, "", "", ""]


@pytest.mark.parametrize(("second", "codes"), [(30, "CDEL"), (30.25, "CDEL CRSP")])
def test_a_response_is_late_only_once_for_each_rise_from_zero(second, codes):
    case = Case("bm").accept(10, 30, 10).accept(second, 40, 5, name="B")
    case.meter(lambda m: 10 * (10 <= m < 30) + 5 * (second < m < 40))
    assert case.codes() == ["", codes, "", ""]


@pytest.mark.parametrize(("notice_s", "drops", "codes"), [(601, 20, "DRMP"), (601, 20.25, ""), (600, 20, "")])
def test_an_acceptance_limits_the_ramp_for_one_slot_after_it(notice_s, drops, codes):
    case = Case("bm", notice_s=notice_s, response_s=800).accept(10, 20, 10)
    assert case.meter(lambda m: 10 * (m < drops)).codes() == [codes, "", "", ""]


def test_the_acceptance_issued_last_stands_and_a_non_bm_unit_has_none():
    case = Case("bm").accept(10, 20, 4, issued=-1).accept(10, 20, 10, name="B", issued=-2)
    assert case.meter(lambda m: 4 * (10 <= m < 20)).codes() == [""] * 4
    assert Case().accept(10, 20, 10).codes() == [""] * 4


def test_an_unmetered_slot_adds_nothing_to_the_energy():
    case = Case().instruct(10, 20).meter(but(pulse(10, 20), {15: None})).decide("waive", code="DATA")
    energy = case.settle().lines.select("paid_watt_slots", "delivered_watt_slots").row(0)
    assert energy == (39 * 10**7, 39 * 10**7)


def test_a_negative_acceptance_ends_with_its_segment_or_may_outlast_the_span():
    case = Case("bm", "NSR").accept(10, 20, -10).accept(100, 900, -10, name="B")
    assert case.meter(lambda m: -10 * (10 <= m < 20 or m >= 100)).codes() == [""] * 4


def test_nothing_is_expected_of_an_acceptance_until_there_is_a_pn():
    assert Case("bm").accept(-5, 20, 10).meter(lambda m: 10 * (0 < m < 20)).codes()[0] == "CDEL CRSP"


def test_one_watt_keeps_a_run_of_acceptances_going():
    case = Case("bm").accept(10, 20, 10).accept(20, 21, WATT, name="B").accept(21, 30, 5, name="C")
    assert case.meter(lambda m: 10 * (10 <= m < 20) + 5 * (21 < m < 30)).codes()[0] == "CDEL"


@pytest.mark.parametrize(("mw", "dips", "codes"), [(10, 9.5, "DRMP"), (10, 9.25, ""), (-10, 15, "")])
def test_an_acceptance_limits_the_ramp_from_its_first_slot_and_only_in_its_own_direction(mw, dips, codes):
    case = Case("bm", notice_s=601, response_s=800).accept(10, 20, mw)
    assert case.meter(lambda m: mw * (m != dips)).codes()[0] == codes


@pytest.mark.parametrize(("as_of", "pence"), [(150 - MS, 250), (150, 0)])
def test_energy_is_withheld_for_a_missing_pn_from_the_gate_and_no_sooner(as_of, pence):
    case = Case().instruct(118, 170).add("pns", start=at(150), end=at(160), start_mw=0, end_mw=0)
    case.add("metering", time=at(149.9), mw=10)
    assert case.column("utilisation_pence", as_of=as_of, terms="gate_s = 0")[5] == pence
