from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import get_args

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from gridreserve.calendar import DAY_MS, HOUR_MS, MINUTE_MS, SLOT_MS, WINDOW_MS, Span, service_day_span
from gridreserve.errors import BadInputError
from gridreserve.messages.decisions import Code
from gridreserve.messages.readings import Readings
from gridreserve.messages.tables import Facts
from gridreserve.rules.terms import load_terms
from gridreserve.settlement.engine import settle
from gridreserve.simulation.faults import FAULTS
from gridreserve.simulation.fleet import BOTH_SOURCES, simulate
from gridreserve.simulation.market import likely_contracts
from gridreserve.simulation.recipe import Recipe

LONG_DAY = service_day_span(date(2026, 10, 25))
SHORT_DAY = service_day_span(date(2027, 3, 28))
THREE_DAYS = Span(LONG_DAY.start - DAY_MS, LONG_DAY.end + DAY_MS)
FAULTY = Recipe(LONG_DAY, units=30, fault_rate=0.1)
CODED = ["unit", "product", "start", "codes"]


def lines_of(fleet, as_of=None):
    as_of = as_of or fleet.metered.end + 10 * DAY_MS
    return settle(fleet.facts, fleet.metered, as_of, load_terms(), Readings.by_unit(fleet.metering())).lines


def coded(table):
    return table.filter(pl.col("codes") != "").select(CODED).rows()


@pytest.fixture(scope="module")
def faulty():
    return simulate(FAULTY)


@pytest.fixture(scope="module")
def healthy():
    return simulate(Recipe(THREE_DAYS, units=21, fault_rate=0, instructions_per_day=4))


def test_a_small_fleet_shows_every_fault_and_every_code(faulty):
    assert set(faulty.faults["fault"]) == set(FAULTS)
    assert set(" ".join(faulty.faults["codes"]).split()) == set(get_args(Code))


@pytest.mark.parametrize(
    "recipe",
    [
        FAULTY,
        Recipe(THREE_DAYS, seed=2, units=28, fault_rate=1, instructions_per_day=0),
        Recipe(THREE_DAYS, seed=3, units=21, bm_share=1, fault_rate=0.08, instructions_per_day=2),
        Recipe(SHORT_DAY, seed=4, units=40, bm_share=0, fault_rate=0.05),
        Recipe(
            Span(LONG_DAY.start + 7 * WINDOW_MS, LONG_DAY.start + 12 * WINDOW_MS), units=60, fault_rate=0.3
        ),
    ],
)
def test_every_planted_fault_is_found_and_nothing_else_is(recipe):
    fleet = simulate(recipe)
    assert len(coded(fleet.faults)) > 20
    assert coded(lines_of(fleet)) == coded(fleet.faults)


def test_a_fault_is_marked_before_the_gate_exactly_when_the_facts_show_it_by_then(faulty):
    for (start,), planted in faulty.faults.filter(pl.col("codes") != "").group_by("start"):
        gate = start - HOUR_MS
        known = faulty.arriving(0, gate - 1, sources=())
        lines = settle(known, Span(start, start + WINDOW_MS), gate - 1, load_terms()).lines
        foretold = lines.filter(pl.col("at_risk") != "").select("unit", "product", "at_risk")
        assert foretold.rows() == planted.filter("before_gate").select("unit", "product", "codes").rows()


def test_a_healthy_fleet_is_clean_and_does_every_kind_of_work(healthy):
    lines = lines_of(healthy)
    assert healthy.faults.is_empty()
    assert coded(lines) == []
    assert set(lines.filter(pl.col("utilisation_pence") > 0)["kind"]) == {"firm", "optional", "crossover"}
    assert lines.filter(pl.col("delivered_watt_slots") > 0).select("market", "product").n_unique() == 4
    assert set(healthy.facts["units"]["fuel_type"]) == {"Battery", "Gas", "Demand", "Wind"}
    assert lines["provider"].n_unique() == 4


def test_a_healthy_fleet_has_the_next_day_in_order_soon_after_its_award(healthy):
    soon_after = healthy.facts["contracts"]["submitted_at"].min() + 15 * MINUTE_MS
    lines = lines_of(healthy, soon_after)
    assert lines["service_day"].unique().to_list() == [date(2026, 10, 24)]
    assert set(lines["at_risk"]) == {""}


def test_a_healthy_fleets_feeds_are_steady_and_prompt(healthy):
    facts = healthy.arriving(0, LONG_DAY.start)
    live = facts["metering"].filter(source="operational")
    assert (live["submitted_at"] - live["time"]).is_between(0, 5_000).all()
    assert set(live.select(pl.col("time").diff().over("unit")).drop_nulls()["time"]) == {SLOT_MS}
    assert facts["heartbeats"].select(pl.col("heartbeat_at").diff().over("unit").max()).item() == MINUTE_MS
    batteries = facts["units"].filter(fuel_type="Battery")
    stored = live.drop_nulls("energy_wh").join(batteries, on="unit", how="full")
    assert (stored["energy_wh"] > 4 * stored["psr_capacity_watts"]).fill_null(False).all()


@pytest.mark.parametrize(
    ("name", "kind"), [("silent_telemetry", "metering"), ("lost_heartbeat", "heartbeats")]
)
def test_a_lost_feed_sends_nothing_in_its_window(faulty, name, kind):
    unit, start = faulty.faults.filter(fault=name).select("unit", "start").row(0)
    senders = set(faulty.arriving(start, start + WINDOW_MS - 1, ["operational"])[kind]["unit"])
    assert len(senders) > 20
    assert unit not in senders


def test_a_flat_battery_reports_it(faulty):
    unit, start = faulty.faults.filter(fault="low_energy").select("unit", "start").row(0)
    stored = faulty.metering(Span(start, start + WINDOW_MS), [unit], ["operational"])["energy_wh"]
    assert stored.max() < faulty.facts["units"].filter(unit=unit)["psr_capacity_watts"][0] // 10


def test_the_live_view_gives_every_fact_once_and_on_time():
    fleet = simulate(
        Recipe(LONG_DAY, units=4, fault_rate=0.5, faults=("late_metering", "meter_gap", "late_pn"))
    )
    exact = [fleet.facts["contracts"]["submitted_at"][0], *fleet.metering()["submitted_at"][::4001]]
    cuts = sorted({0, *exact, *range(LONG_DAY.start, LONG_DAY.end + 5 * DAY_MS, 31_234_567)})
    parts = [fleet.arriving(after, until) for after, until in pairwise(cuts)]
    for (after, until), part in zip(pairwise(cuts), parts, strict=True):
        assert all(t["submitted_at"].is_between(after, until, "right").all() for t in part.tables.values())
    arrived = Facts.concat(parts)
    for kind, table in fleet.facts.replace("metering", fleet.metering(sources=BOTH_SOURCES)).tables.items():
        assert_frame_equal(arrived[kind], table, check_row_order=False)


@pytest.mark.parametrize("sources", [["performance"], BOTH_SOURCES])
@pytest.mark.parametrize("order", [("unit", "time"), ("time", "unit")])
@pytest.mark.parametrize("rows", [5_000, 30_000])
def test_pieces_are_bounded_and_in_order_and_make_up_the_whole(order, sources, rows):
    fleet = simulate(replace(FAULTY, units=7))
    pieces = list(fleet.metering_pieces(order[0], sources, rows))
    assert max(piece.height for piece in pieces) <= rows
    assert_frame_equal(pl.concat(pieces), fleet.metering(sources=sources).sort(*order, "source"))


def test_the_seed_decides_everything(faulty):
    again, other = simulate(FAULTY), simulate(replace(FAULTY, seed=2))
    assert all(table.equals(again.facts[kind]) for kind, table in faulty.facts.tables.items())
    assert faulty.metering().equals(again.metering())
    assert not faulty.faults.equals(other.faults)


def test_the_shares_and_rates_are_kept():
    recipe = Recipe(THREE_DAYS, units=50, bm_share=0.2, fault_rate=0.03, faults=("wrong_declaration",))
    fleet = simulate(recipe)
    assert fleet.facts["units"].filter(market="bm").height == 10
    assert fleet.facts["answers"].height == pytest.approx(40 * 3, abs=5)
    contracted = lines_of(fleet).filter(kind="firm", market="non_bm").height
    assert fleet.faults.height == pytest.approx(0.03 * contracted, rel=0.1)


def test_contracts_may_come_from_outside_curtailed_and_a_window_to_a_row():
    awards = likely_contracts(FAULTY).with_columns(
        start=pl.int_ranges("start", "end", WINDOW_MS), watts=1_000_000 * (1 + pl.int_range(pl.len()) % 2)
    )
    awards = awards.explode("start").with_columns(
        pl.min_horizontal("watts", pl.col("mw") * 1_000_000), end=pl.col("start") + WINDOW_MS
    )
    fleet = simulate(replace(FAULTY, instructions_per_day=2), awards)
    lines = lines_of(fleet)
    assert lines["contracted_watts"].sum() == awards["watts"].sum()
    assert coded(lines) == coded(fleet.faults)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"unit": pl.lit("stranger")}, "stranger, which is not in this fleet"),
        ({"watts": 10**9}, "than it offers"),
        ({"end": pl.col("end") + DAY_MS}, "outside the simulated span"),
    ],
)
def test_contracts_that_the_fleet_cannot_meet_are_refused(change, cause):
    with pytest.raises(BadInputError, match=cause):
        simulate(FAULTY, likely_contracts(FAULTY).with_columns(**change))


def test_a_late_declaration_for_one_product_leaves_the_other_on_time():
    fleet = simulate(Recipe(LONG_DAY, units=10, bm_share=0, fault_rate=0.2, faults=("late_declaration",)))
    assert coded(lines_of(fleet)) == coded(fleet.faults) != []
