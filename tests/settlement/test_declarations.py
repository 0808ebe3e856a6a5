import pytest

from tests.settlement.building import MS, WATT, Case, at


@pytest.mark.parametrize(("sent", "codes"), [(-30, "ADEC"), (-30 + MS, "ADEC"), (60 - MS, "ADEC"), (60, "")])
def test_another_figure_costs_a_window_until_it_ends(sent, codes):
    assert Case().declare(30, 60, mw=10 + WATT, submitted_at=at(sent)).codes() == ["", codes, "", ""]


@pytest.mark.parametrize(("sent", "codes"), [(-30, ""), (-30 + MS, "ADEC")])
def test_a_wrong_figure_can_be_put_right_until_the_gate(sent, codes):
    case = Case().declare(30, 60, mw=9, submitted_at=at(-31)).declare(30, 60, submitted_at=at(sent))
    assert case.codes() == ["", codes, "", ""]


@pytest.mark.parametrize(("figures", "codes"), [((9, 10), ""), ((10, 9), "ADEC")])
def test_of_redeclarations_sent_together_the_last_row_stands(figures, codes):
    case = Case()
    for mw in figures:
        case.declare(30, 60, mw=mw, submitted_at=at(10))
    assert case.codes() == ["", codes, "", ""]


def test_a_bm_unit_is_not_held_to_its_declarations():
    case = Case("bm").declare(0, 150, mw=0).declare(0, 60, mw=9, price=None, submitted_at=at(10))
    assert case.codes() == [""] * 4


@pytest.mark.parametrize(("mw", "sent", "codes"), [(0, 120 - MS, "COVR"), (0, 120, ""), (WATT, 120 - MS, "")])
def test_withdrawing_from_the_next_window_counts_until_it_starts(mw, sent, codes):
    assert Case().declare(120, 150, mw=mw, submitted_at=at(sent)).codes() == ["", "", "", codes]


def test_another_service_in_the_next_window_excuses_a_withdrawal():
    case = Case().declare(120, 150, mw=0)
    case.add("contracts", product="PQR", start=at(120), end=at(150), mw=5, clearing_price=1)
    assert case.codes() == [""] * 4


def test_one_watt_of_another_service_splits_a_window_and_one_watt_of_this_is_firm():
    case = Case().add("contracts", product="PQR", start=at(0), end=at(30), mw=WATT, clearing_price=1)
    case.add("contracts", product="PSR", start=at(30), end=at(60), mw=WATT, clearing_price=1)
    assert case.codes() == ["SPLT", "ADEC", "", ""]
