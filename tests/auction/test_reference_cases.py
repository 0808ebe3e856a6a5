"""The sources' worked examples, and NESO's published books."""

import csv
import json
from decimal import Decimal

import pytest


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text(), parse_float=Decimal)


def test_every_worked_example_matches(shared, cli, tmp_path):
    cases = rows_of(shared / "cases/auctions/cases.csv")
    assert len(cases) >= 29
    for case in cases:
        folder, out = shared / "cases/auctions" / case["case"], tmp_path / case["case"]
        settings = [part for setting in case["settings"].split() for part in ("--set", setting)]
        outcome = cli("clear", case["mechanism"], folder / "input", "--out", out, *settings)
        assert (case["case"], outcome.status, outcome.err) == (case["case"], 0, "")
        expected = {row["order"]: row for row in rows_of(folder / "expected.csv")}
        got = {
            row["order"]: {name: row[name] for name in expected[row["order"]]}
            for row in rows_of(out / "orders.csv")
        }
        assert got == expected, case["case"]
        for total in ("cost_gbp", "welfare_gbp", "paradoxically_rejected"):
            if case[total]:
                assert summary_in(out)[total] == Decimal(case[total]), (case["case"], total)


def test_all_but_one_dynamic_containment_decision_is_reproduced(shared, cli, tmp_path):
    book = shared / "data/neso-dc/dynamic_containment_masterdata.csv"
    assert cli("clear", "dc", book, "--out", tmp_path, "--set", "max_price=17", "requirement=600").status == 0
    summary = summary_in(tmp_path)
    assert (summary["matching"], summary["differing"], summary["differing_orders"]) == (
        3172,
        1,
        ["20210404 GBND-2"],
    )
    # The published total, and the one bid more: 2 MW at £16.99 for 24 hours.
    assert summary["cost_gbp"] == Decimal("26901395.30") + Decimal("815.52")


def test_published_eac_orders_clear_as_they_stand(shared, cli, tmp_path):
    files = sorted((shared / "data/neso-eac").glob("*2026-11-01*"))
    assert cli("clear", "sr", *files, "--out", tmp_path).status == 0
    assert (summary_in(tmp_path)["orders"], summary_in(tmp_path)["gap"]) == (26, 0)


def test_published_stor_bids_clear_against_their_curve(shared, cli, tmp_path):
    assert cli("clear", "stor", shared / "data/neso-stor", "--out", tmp_path).status == 0
    assert len(rows_of(tmp_path / "orders.csv")) == 7


@pytest.mark.parametrize(
    ("pattern", "orders", "paradoxical"),
    [
        ("neso-eac/*2026-11-01*", 26, ["79318229", "79356264"]),
        ("neso-eac/sell_orders_archive*", 6, ["13622732"]),
        ("neso-dc/dynamic*", 3173, ["20210404 GBND-2"]),
        ("neso-dc/epex*", 3, []),
        ("neso-stor/*", 7, []),
    ],
)
def test_published_results_are_audited(shared, cli, tmp_path, pattern, orders, paradoxical):
    assert cli("audit", *sorted((shared / "data").glob(pattern)), "--out", tmp_path).status == 0
    assert summary_in(tmp_path)["orders"] == orders
    found = [(row["order"], row["finding"]) for row in rows_of(tmp_path / "findings.csv")]
    assert found == [(order, "paradoxically_rejected") for order in paradoxical]
