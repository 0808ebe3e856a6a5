"""A provider cannot backdate, and an outage of ours cannot make it late. The gate for 10:00 is 09:00."""

import gzip

import pytest

from gridreserve.calendar import DAY_MS
from gridreserve.store.stamps import forget_old_requests
from tests.gateway.fixtures import Api
from tests.gateway.samples import REGISTER, contract, declaration, limit, line, on_the_day, pn, span, stored


@pytest.fixture
def acme(api):
    api.load(REGISTER, contract("A1"), pn("A1"))
    return api.provider("Acme")


def post(client, body, key=None, sent_at=None):
    headers = {"Idempotency-Key": key, "Gridreserve-Sent-At": sent_at and on_the_day(sent_at)}
    return client.post("/v1/facts", content=body, headers={k: v for k, v in headers.items() if v})


def declare(api, start, end):
    outage = {"start": on_the_day(start), "end": on_the_day(end), "reason": "The database moved"}
    return api.operator.post("/v1/outages", json=outage)


@pytest.mark.parametrize("claimed", ["", "2026-10-04T00:00:00Z"])
@pytest.mark.parametrize(("sent", "codes"), [("09:00:00", ""), ("09:00:01", "ADEC")])
def test_the_gateways_clock_decides_the_gate(api, acme, claimed, sent, codes):
    api.at(on_the_day(sent))
    assert post(acme, declaration("A1", submitted_at=claimed)).json()["submitted_at"] == on_the_day(sent)
    assert line(acme, "A1")["codes"] == codes


def test_an_answer_is_timed_by_the_gateway(api, acme):
    header = "unit,instruction,product,mw,issued_at,start_at,cease_at"
    api.load(declaration("A1"), f"{header}\nA1,I1,PSR,10,{on_the_day('10:00')},{span('10:00', '10:20')}\n")
    api.at(on_the_day("10:03"))
    post(
        acme, f"unit,instruction,answer,answered_at\nA1,I1,accepted,{on_the_day('10:01')}\n"
    ).raise_for_status()
    assert [row["answered_at"] for row in stored(acme, "answers")] == [on_the_day("10:03")]
    assert "RJCT" in line(acme, "A1")["codes"]


def test_an_answer_sent_again_is_not_made_late(api, acme):
    header = "unit,instruction,product,mw,issued_at,start_at,cease_at"
    api.load(declaration("A1"), f"{header}\nA1,I1,PSR,10,{on_the_day('10:00')},{span('10:00', '10:20')}\n")
    for clock in ("10:01", "10:05"):
        api.at(on_the_day(clock))
        post(acme, "unit,instruction,answer,answered_at\nA1,I1,accepted,\n").raise_for_status()
    assert "RJCT" not in line(acme, "A1")["codes"]


def test_a_limit_cannot_mend_the_past(api, acme):
    limits = [limit("AB", name, mw, end="13:00") for name, mw in (("MEL", 5), ("SEL", 0), ("SIL", 0))]
    api.load(contract("AB"), pn("AB"), *limits)
    api.at(on_the_day("10:40"))
    post(acme, limit("AB", "MEL", 50, end="13:00")).raise_for_status()
    api.at(on_the_day("12:00"))
    assert ["AVAL" in line(acme, "AB", start)["codes"] for start in ("10:00", "10:30", "11:00")] == [
        True,
        True,
        False,
    ]


def test_a_slope_under_way_goes_on_from_its_level_and_one_that_is_over_is_reported(api, acme):
    api.at(on_the_day("10:30"))
    body = (
        limit("AB", "MEL", 0, 100)
        + f"AB,MIL,{span('09:00', '10:30')},-1,-1\nAB,SEL,{on_the_day('09:00')},,3,\n"
    )
    receipt = post(acme, body).json()
    assert (receipt["accepted"], "Left out 1 of the limits" in receipt["warnings"][0]) == (2, True)
    assert [
        (row["limit"], row["start"], row["start_mw"], row["end_mw"]) for row in stored(acme, "limits")
    ] == [
        ("MEL", on_the_day("10:30"), "25", "100"),
        ("SEL", on_the_day("10:30"), "3", None),
    ]


def test_dynamics_and_bid_offers_apply_only_from_when_they_are_sent(api, acme):
    api.at(on_the_day("10:30"))
    post(
        acme, f"unit,parameter,value,valid_from\nAB,MZT,1,\nAB,NDZ,1,{on_the_day('11:00')}\n"
    ).raise_for_status()
    post(acme, f"unit,pair,start,end,mw,bid_price,offer_price\nAB,1,{span()},10,1,2\n").raise_for_status()
    assert [row["valid_from"] for row in stored(acme, "dynamics")] == [
        on_the_day("10:30"),
        on_the_day("11:00"),
    ]
    assert [row["start"] for row in stored(acme, "bid-offers")] == [on_the_day("10:30")]


def test_a_retry_keeps_its_first_stamp_across_a_restart_and_a_new_token(api, acme):
    api.at(on_the_day("08:59"))
    post(acme, gzip.compress(declaration("A1").encode(), mtime=1), "k").raise_for_status()
    api.at(on_the_day("09:30"))
    again = post(Api(api.store).provider("Acme"), gzip.compress(declaration("A1").encode(), mtime=2), "k")
    assert again.json()["submitted_at"] == on_the_day("08:59")
    assert len(stored(acme, "declarations")) == 1


@pytest.mark.parametrize(("first", "status"), [(pn("A1"), 422), ("not,a\ntable,", 200)])
def test_a_key_never_lends_its_time_to_other_facts(api, acme, first, status):
    api.at(on_the_day("08:00"))
    post(acme, first, "k")
    api.at(on_the_day("09:30"))
    assert post(acme, declaration("A1"), "k").status_code == status
    assert line(acme, "A1")["codes"] == "ADEC"


def test_keys_are_each_providers_own_and_are_forgotten_in_time(api, acme):
    post(acme, pn("A1"), "k").raise_for_status()
    assert post(api.provider("Zephyr"), pn("Z1"), "k").status_code == 200
    forget_old_requests(api.store, api.store.clock() + DAY_MS)
    assert post(acme, pn("A2"), "k").status_code == 422
    forget_old_requests(api.store, api.store.clock() + 3 * DAY_MS)
    assert post(acme, pn("A2"), "k").status_code == 200


def test_a_request_that_met_a_database_outage_counts_from_then(postgres, postgres_store):
    api = Api(postgres_store)
    api.load(REGISTER, contract("A1"), pn("A1"))
    acme = api.provider("Acme")
    acme.get("/v1/me").raise_for_status()
    postgres.stop()
    api.at(on_the_day("08:59"))
    refused = post(acme, declaration("A1"), "k")
    assert (refused.status_code, "Retry-After" in refused.headers) == (503, True)
    assert [api.anonymous.get(path).status_code for path in ("/healthz", "/healthz?ready=1")] == [200, 503]
    postgres.start()
    api.at(on_the_day("09:10"))
    assert post(acme, declaration("A1"), "k").json()["submitted_at"] == on_the_day("08:59")
    assert line(acme, "A1")["codes"] == ""


@pytest.mark.parametrize("declared_first", [True, False])
@pytest.mark.parametrize(
    ("sent", "arrived", "codes"),
    [("08:55", "09:20", ""), ("08:45", "09:20", "ADEC"), ("08:55", "10:16", "ADEC")],
    ids=["within it", "before it", "claimed over an hour after it"],
)
def test_a_send_time_stands_only_within_a_declared_outage(api, acme, declared_first, sent, arrived, codes):
    api.at(on_the_day(arrived))
    if declared_first:
        declare(api, "08:50", "09:15").raise_for_status()
    post(acme, declaration("A1"), "k", sent).raise_for_status()
    if not declared_first:
        assert line(acme, "A1")["codes"] == "ADEC"
        assert declare(api, "08:50", "09:15").json() == {"restamped": int(not codes)}
    assert line(acme, "A1")["codes"] == codes


def test_only_an_operator_declares_an_outage_and_all_may_read_it(api, acme):
    outage = {"start": on_the_day("08:00"), "end": on_the_day("09:00"), "reason": "Mine"}
    assert [client.post("/v1/outages", json=outage).status_code for client in (acme, api.controller)] == [
        403,
        403,
    ]
    assert [declare(api, *times).status_code for times in (("09:00", "08:00"), ("08:00", "09:00"))] == [
        422,
        201,
    ]
    assert [each["end"] for each in acme.get("/v1/outages").json()["outages"]] == [on_the_day("09:00")]
