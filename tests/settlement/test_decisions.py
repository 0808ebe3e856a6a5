from gridreserve.rules.terms import load_terms
from gridreserve.settlement.explanation import explain_window
from tests.settlement.building import LONG_AFTER, WHOLE, Case, at, instant, pulse

DAY_ENDS = 600  # 23:00 in London
DAY = 24 * 60


def test_a_waiver_lifts_its_own_code_in_its_own_windows():
    case = Case(cease_s=901, recovery_s=3601).decide("waive", 0, 60, code="MZT")
    assert case.codes() == ["CEAS", "CEAS", "CEAS MZT", "CEAS MZT"]
    case.decide("waive", 30, 90, name="E", product="PSR").decide("waive", 0, 120, name="F", product="NSR")
    assert case.column("availability_pence") == [0, 3000, 3000, 0]


def test_waiving_data_pays_the_energy_that_was_metered():
    case = Case().instruct(10, 20).meter(lambda m: None if m == 15 else pulse(10, 20)(m))
    assert case.column("utilisation_pence")[0] == 0
    assert case.decide("waive", code="DATA").column("utilisation_pence")[0] == 10000 - 250


def test_a_deemed_window_is_unpaid_until_the_decision_is_withdrawn():
    case = Case().decide("deem_unavailable", 30, 60, submitted_at=at(500)).decide("waive", 0, 120, name="W")
    case.decide("withdrawn", submitted_at=at(700))
    assert case.codes(as_of=499) == [""] * 4
    assert case.codes(as_of=500) == ["", "DEEM", "", ""]
    assert case.codes(as_of=700) == [""] * 4
    (explained,) = explain_window(case.facts(), "U", instant(31), instant(600), load_terms())
    assert "By decision D, A deemed the unit unavailable: R" in explained.arithmetic


def test_late_metering_can_be_accepted_for_five_days():
    def sent(minutes):
        return Case().meter(submitted_at=instant(minutes)).decide("accept_late_metering", 0, 60)

    assert sent(DAY_ENDS + DAY).codes() == [""] * 4
    assert sent(DAY_ENDS + 5 * DAY).codes() == ["", "", "DATA", "DATA"]
    assert sent(DAY_ENDS + 5 * DAY + 1).codes() == ["DATA"] * 4
    assert sent(0).column("status", as_of=DAY_ENDS + 2 * DAY) == ["provisional"] * 2 + ["final"] * 2


def test_a_correction_is_on_time_and_outranks_what_comes_later():
    late = {"submitted_at": at(LONG_AFTER - 5), "correction": "D"}
    withdrawn = Case().declare(0, 30, mw=0, submitted_at=at(10))
    assert withdrawn.codes()[0] == "ADEC"
    assert withdrawn.declare(0, 30, **late).codes()[0] == ""

    shifted = Case().instruct(10, 20).meter(lambda m: 3 + pulse(10, 20)(m))
    assert shifted.codes()[0] != ""
    assert shifted.add("pns", **WHOLE, start_mw=3, end_mw=3, **late).codes()[0] == ""

    dipped = Case().instruct(10, 20).meter(lambda m: 1 if m == 15 else pulse(10, 20)(m))
    dipped.add("metering", time=at(15.05), mw=10, **late).add(
        "metering", time=at(15), mw=2, submitted_at=at(99)
    )
    assert dipped.codes()[0] == ""
