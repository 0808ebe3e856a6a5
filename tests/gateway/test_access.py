"""Tokens, roles, agents, units that change hands, and the console's cookie."""

import json

import pytest
from fastapi import Request, Response

from gridreserve.calendar import DAY_MS
from gridreserve.gateway.sessions import log_in, log_out
from gridreserve.store import tokens
from gridreserve.store.clocks import system_clock
from tests.gateway.fixtures import open_api
from tests.gateway.samples import (
    REGISTER,
    REGISTER_HEADER,
    contract,
    declaration,
    metering,
    on_the_day,
    pn,
    span,
    stored,
)

NOW = on_the_day("10:00")
CORRECTION = f"unit,time,mw,correction\nA1,{NOW},1,D1\n"
INSTRUCTION = f"unit,instruction,product,mw,issued_at,start_at,cease_at\nA1,I1,PSR,1,{NOW},{NOW},\n"
SENT_BY = {
    REGISTER: set(),
    contract("A1"): set(),
    INSTRUCTION: {"controller"},
    f"unit,instruction,sequence,point_at,mw\nA1,I1,1,{NOW},1\n": {"controller"},
    f"unit,acceptance,issued_at,start,end,start_mw,end_mw\nAB,1,{NOW},{span()},1,1\n": {"controller"},
    f"unit,decision,action,start,end,author,reason\nA1,D1,waive,{span()},Me,Why not\n": {"analyst"},
    CORRECTION: {"analyst"},
    declaration("A1"): {"provider"},
    pn("T_AB"): {"provider"},
    pn("Z1"): set(),
    pn("not registered"): set(),
    pn("A1") + pn("Z1").splitlines()[1]: set(),
}


def post(client, body):
    return client.post("/v1/facts", content=body).status_code


def test_each_role_sends_only_its_own_kinds_and_units(api):
    api.load(REGISTER)
    clients = {"provider": api.provider("Acme"), "controller": api.controller, "analyst": api.analyst}
    for body, roles in SENT_BY.items():
        statuses = {role: post(client, body) for role, client in clients.items()}
        assert statuses == {role: 200 if role in roles else 403 for role in clients}, body
    assert [row["unit"] for row in stored(api.operator, "pns")] == ["AB"]
    assert stored(api.operator, "contracts") == []


def test_a_forbidden_row_cannot_hide_among_allowed_ones(api):
    api.load(REGISTER)
    award = {
        "unit": "A1",
        "product": "PSR",
        "start": NOW,
        "end": on_the_day("12:00"),
        "mw": 9,
        "clearing_price": 9,
    }
    body = "\n".join(map(json.dumps, [{"unit": "A1", "heartbeat_at": NOW}, award]))
    assert post(api.provider("Acme"), body) == 403
    assert stored(api.operator, "heartbeats") == []


def units_seen(client, **query):
    return [row["unit"] for row in client.get("/v1/units", params=query).json()["units"]]


def test_a_nominated_agent_acts_for_a_provider_until_dismissed(api):
    api.load(REGISTER)
    acme, agent = api.provider("Acme"), api.provider("Desk")
    assert agent.post("/v1/agents", json={"provider": "Acme", "agent": "Desk"}).status_code == 403
    assert (post(agent, pn("A1")), units_seen(agent)) == (403, [])
    acme.post("/v1/agents", json={"agent": "Desk"}).raise_for_status()
    assert (post(agent, pn("A1")), post(agent, pn("Z1")), units_seen(agent)) == (200, 403, ["A1", "A2", "AB"])
    agent.post("/v1/agents", json={"agent": "Friend"}).raise_for_status()
    assert units_seen(api.provider("Friend")) == []
    assert [acme.delete("/v1/agents?agent=Desk").status_code for _ in range(2)] == [204, 404]
    assert (post(agent, pn("A1")), units_seen(agent)) == (403, [])


def test_a_unit_that_changes_hands_leaves_its_past_with_its_former_provider(api):
    api.load(REGISTER, contract("A1"), pn("A1"))
    acme, zephyr = api.provider("Acme"), api.provider("Zephyr")
    assert post(acme, metering("A1", start="11:00", end="11:30")) == 200
    api.load(
        f"{REGISTER_HEADER},valid_from\nA1,Zephyr,non_bm,false,60,120,60,600,1200,{on_the_day('11:00')}\n"
    )
    api.at(on_the_day("13:00"))
    before, after = metering("A1", 1, "10:30", "11:00"), metering("A1", 2, "11:00", "11:30")
    assert [post(acme, before), post(acme, after), post(zephyr, before), post(zephyr, after)] == [
        200,
        403,
        403,
        200,
    ]
    assert [post(client, declaration("A1")) for client in (acme, zephyr)] == [403, 403]

    def starts(client):
        return [row["start"][11:16] for row in client.get("/v1/windows?month=2026-10").json()["windows"]]

    assert (starts(acme), starts(zephyr)) == (["10:00", "10:30"], ["11:00", "11:30"])
    assert {row["mw"] for row in stored(acme, "metering")} == {"1"}
    assert [row["provider"] for row in stored(zephyr, "units", unit="A1")] == ["Zephyr"]
    listings = [units_seen(acme), units_seen(acme, at=NOW), units_seen(zephyr, at=NOW)]
    assert ["A1" in listed for listed in listings] == [False, True, False]
    explanation = "/v1/windows/explanation?unit=A1&start="
    assert zephyr.get(explanation + on_the_day("10:30")).status_code == 404
    [shown] = zephyr.get(explanation + on_the_day("11:00")).json()["explanations"]
    assert shown["slots"][0]["time"] == on_the_day("11:00")


def test_the_command_prints_only_a_token_which_is_stored_only_as_a_digest(cli, tmp_path):
    made = cli(
        "token", "create", "--data", tmp_path, "--provider", "Acme", "--label", "Site feed", "--days", 1
    )
    [token] = made.out.splitlines()
    assert (made.status, made.err) == (0, "")
    assert not any(token[-32:].encode() in file.read_bytes() for file in tmp_path.iterdir())
    _, listed = (row.split("\t") for row in cli("token", "list", "--data", tmp_path).out.splitlines())
    assert listed[1:4] == ["provider", "Acme", "Site feed"]
    with open_api(tmp_path) as api:
        assert api.client(token).get("/v1/me").json()["providers"] == ["Acme"]
        assert cli("token", "revoke", listed[0], "--data", tmp_path).status == 0
        assert api.client(token).get("/v1/me").status_code == 401


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["--role", "king"],
        ["--role", "analyst", "--provider", "Acme"],
        ["--provider", " "],
        ["--provider", "a\udcff"],
    ],
)
def test_a_token_needs_one_clear_holder(cli, store, tmp_path, arguments):
    outcome = cli("token", "create", "--data", tmp_path / "store", *arguments)
    assert (outcome.status, outcome.out) == (2, "")


def test_an_operator_makes_tokens_that_expire_and_revokes_them(api, monkeypatch):
    assert api.controller.post("/v1/tokens", json={"role": "operator"}).status_code == 403
    assert api.operator.post("/v1/tokens", json={"role": "provider"}).status_code == 422
    made = api.operator.post("/v1/tokens", json={"role": "analyst"}).json()
    assert api.client(made["token"]).get("/v1/me").json()["role"] == "analyst"
    assert made["token"] not in api.operator.get("/v1/tokens").text
    api.operator.delete(f"/v1/tokens/{made['id']}").raise_for_status()
    assert api.client(made["token"]).get("/v1/me").status_code == 401
    brief = api.client(tokens.create_token(api.store, "analyst", expires_at=system_clock() + DAY_MS))
    assert brief.get("/v1/me").status_code == 200
    monkeypatch.setattr(tokens, "system_clock", lambda: system_clock() + DAY_MS)
    assert brief.get("/v1/me").status_code == 401


@pytest.fixture
def browser(api):
    """Logged in as an operator, through the least that a console would add."""

    @api.app.post("/login")
    def enter(request: Request, response: Response, token: str):
        caller = log_in(request, response, token)
        return caller and caller.csrf_token

    @api.app.post("/logout")
    def leave(request: Request, response: Response):
        log_out(request, response)

    browser = api.client()
    browser.token = tokens.create_token(api.store, "operator")
    browser.login = browser.post("/login", params={"token": browser.token})
    browser.csrf = browser.login.json()
    return browser


def test_a_write_with_the_cookie_needs_its_csrf_token(browser):
    cookie = browser.login.headers["set-cookie"]
    assert ("HttpOnly" in cookie, "SameSite=lax" in cookie, browser.token in cookie) == (True, True, False)
    assert browser.get("/v1/me").json()["role"] == "operator"
    statuses = [
        browser.post("/v1/facts", content=REGISTER, headers=headers).status_code
        for headers in ({}, {"X-CSRF-Token": "guess"}, {"X-CSRF-Token": browser.csrf})
    ]
    assert statuses == [403, 403, 200]


def test_logging_out_ends_the_session_even_for_a_copied_cookie(api, browser):
    thief = api.client()
    thief.cookies.update(browser.cookies)
    assert browser.post("/logout", data={"csrf_token": "guess"}).status_code == 403
    assert thief.get("/v1/me").status_code == 200
    assert browser.post("/logout", data={"csrf_token": browser.csrf}).status_code == 200
    assert thief.get("/v1/me").status_code == 401


def test_a_session_ends_with_its_time_or_its_token(api, browser, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tokens, "system_clock", lambda: system_clock() + tokens.SESSION_MS)
        assert browser.get("/v1/me").status_code == 401
    assert browser.get("/v1/me").status_code == 200
    api.operator.delete(f"/v1/tokens/{tokens.token_id_of(browser.token)}").raise_for_status()
    assert browser.get("/v1/me").status_code == 401


def test_a_bad_token_or_another_site_cannot_log_in(api, browser):
    assert "set-cookie" not in api.anonymous.post("/login", params={"token": "guess"}).headers
    forged = api.anonymous.post(
        "/login", params={"token": browser.token}, headers={"Sec-Fetch-Site": "cross-site"}
    )
    assert forged.status_code == 403


def test_a_browser_is_sent_to_log_in_and_a_program_is_told_why(api):
    page = {"Accept": "text/html"}
    assert api.anonymous.get("/").headers["location"] == "/login"
    assert api.anonymous.get("/docs?a=b", headers=page).headers["location"] == "/login?next=%2Fdocs%3Fa%3Db"
    refused = api.anonymous.get("/v1/units", headers=page)
    assert (refused.status_code, refused.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert "gridreserve token create" in refused.json()["error"]
