from itertools import product

import numpy as np
import pytest

from gridreserve.rules.k_table import k_margins
from tests.settlement.building import MS, WATT, Case, at


def holds(sign, c, pn, limit, sel, sil):
    if sign > 0 and pn >= 0:
        return limit - pn >= c and (pn >= sel or sel <= c)
    if sign > 0:
        return sil - pn >= c or (sel - pn <= c and limit - pn >= c)
    if pn >= 0:
        return pn - sel >= c or (pn - sil <= c and pn - limit >= c)
    return pn - limit >= c


@pytest.mark.parametrize("sign", [1, -1])
def test_the_margins_are_the_table_to_the_watt(sign):
    cases = list(product(range(1, 4), *[range(-3, 4)] * 4))
    passes = (k_margins(sign, *np.array(cases).T) >= 0).any(axis=0)
    assert passes.tolist() == [holds(sign, *case) for case in cases]


def limit(case, name, start, end, first, last=None):
    last = first if last is None else last
    return case.add("limits", limit=name, start=at(start), end=at(end), start_mw=first, end_mw=last)


@pytest.mark.parametrize(
    ("start", "end", "mel", "codes"),
    [
        (30, 60, 10, ["", "", "", ""]),
        (30, 60, 10 - WATT, ["COVR", "AVAL", "", ""]),
        (30 - MS, 30, 9, ["AVAL", "", "", ""]),
        (30, 30 + MS, 9, ["COVR", "AVAL", "", ""]),
        (40 - MS, 41, 9, ["COVR", "AVAL", "", ""]),
        (40, 41, 9, ["", "AVAL", "", ""]),
        (120, 121, 9, ["", "", "", "COVR"]),
    ],
)
def test_a_dip_costs_its_window_and_the_crossover_to_the_millisecond(start, end, mel, codes):
    assert limit(Case("bm"), "MEL", start, end, mel).codes() == codes


@pytest.mark.parametrize(("first", "last"), [(10.01, "9.99999"), ("9.99999", 10.01)])
def test_a_slope_is_tested_at_both_ends_though_no_slot_falls_there(first, last):
    assert limit(Case("bm"), "MEL", 15.1, 16.1, first, last).codes() == ["AVAL", "", "", ""]


def test_a_slope_may_end_at_the_contract_or_cross_it_after_the_window():
    assert limit(Case("bm"), "MEL", 15, 16, 50, 10).codes() == [""] * 4
    assert limit(Case("bm", min_activation_s=0), "MEL", 20, 40, 20, 0).codes() == ["", "AVAL", "", ""]


def test_a_unit_with_no_minimum_activation_owes_no_crossover():
    assert limit(Case("bm", min_activation_s=0), "MEL", 100, 150, 0).codes() == ["", "", "", "AVAL"]


@pytest.mark.parametrize(
    ("mw", "mel", "codes"),
    [(4, 4, [""] * 4), (4, 4 - WATT, ["COVR", "AVAL", "", ""]), (WATT, WATT, [""] * 4)],
)
def test_the_crossover_is_for_the_smaller_contract(mw, mel, codes):
    case = Case("bm").add("contracts", product="PSR", start=at(30), end=at(60), mw=mw, clearing_price=6)
    assert limit(case, "MEL", 30, 60, mel).codes() == codes


def test_a_larger_contract_to_come_does_not_raise_the_crossover():
    case = Case("bm").add("contracts", product="PSR", start=at(90), end=at(120), mw=20, clearing_price=6)
    assert limit(case, "MEL", 90, 120, 10).codes() == ["", "", "", "AVAL"]


def test_another_service_in_the_next_window_waives_the_crossover():
    case = Case("bm").add("contracts", product="PQR", start=at(120), end=at(150), mw=WATT, clearing_price=1)
    assert limit(case, "MEL", 120, 150, 0).codes() == [""] * 4


def test_an_intermittent_unit_is_bounded_by_pa_for_psr_alone():
    case = limit(limit(Case("bm", intermittent=True), "MEL", 0, 150, 0), "PA", 0, 60, 10)
    assert limit(case, "PA", 20, 21, 9).codes() == ["AVAL", "COVR", "COVR DATA", "COVR DATA"]
    assert limit(Case("bm"), "PA", 0, 150, 0).codes() == [""] * 4
    assert Case("bm", "NSR", intermittent=True).codes() == [""] * 4


def test_a_gap_in_a_limit_suppresses_aval_in_its_own_window():
    case = limit(limit(Case("bm", intermittent=True), "PA", 0, 20, 9), "PA", 21, 150, 10)
    assert limit(case, "PA", 50, 51, 9).codes() == ["DATA", "AVAL", "", ""]


@pytest.mark.parametrize(("as_of", "codes", "at_risk"), [(15 - MS, "", "AVAL COVR"), (15, "AVAL", "COVR")])
def test_aval_is_due_as_it_happens_and_covr_at_the_end(as_of, codes, at_risk):
    line = limit(Case("bm"), "MEL", 15, 35, 9).settle(as_of).lines.row(0, named=True)
    assert (line["codes"], line["at_risk"]) == (codes, at_risk)


def test_a_contract_beyond_every_input_lacks_data():
    case = Case("bm")
    case.rows = [row for row in case.rows if not hasattr(row, "limit")]
    case.add("contracts", product="PSR", start=at(150), end=at(180), mw=1, clearing_price=6)
    assert case.codes() == ["COVR DATA"] * 5
