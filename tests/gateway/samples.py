"""A small fleet on Monday 5 October 2026. Acme has A1 and A2, and the BM unit AB. Zephyr has Z1."""

from gridreserve.calendar import SLOT_MS, format_instant
from tests.gateway.fixtures import instant

REGISTER_HEADER = "unit,provider,market,intermittent,notice_s,response_s,cease_s,min_activation_s,recovery_s"
REGISTER = f"""{REGISTER_HEADER},max_utilisation_s,alias
A1,Acme,non_bm,false,60,120,60,600,1200,,
A2,Acme,non_bm,false,60,300,60,600,1200,3600,
AB,Acme,bm,false,60,120,60,600,1200,,T_AB
Z1,Zephyr,non_bm,false,60,120,60,600,1200,,
"""


def on_the_day(clock):
    return f"2026-10-05T{clock}{':00' * (2 - clock.count(':'))}Z"


def span(start="10:00", end="12:00"):
    return f"{on_the_day(start)},{on_the_day(end)}"


def contract(unit, mw=10, price=4, **times):
    return f"unit,product,start,end,mw,clearing_price\n{unit},PSR,{span(**times)},{mw},{price}\n"


def declaration(unit, mw=10, price=100, submitted_at="", product="PSR", **times):
    header = "unit,product,start,end,mw,utilisation_price,submitted_at"
    return f"{header}\n{unit},{product},{span(**times)},{mw},{price},{submitted_at}\n"


def pn(unit, mw=0):
    return f"unit,start,end,start_mw,end_mw\n{unit},{span('09:00', '13:00')},{mw},{mw}\n"


def limit(unit, name, start_mw, end_mw=None, **times):
    levels = f"{start_mw},{start_mw if end_mw is None else end_mw}"
    return f"unit,limit,start,end,start_mw,end_mw\n{unit},{name},{span(**times)},{levels}\n"


def metering(unit, mw=0, start="10:00", end="10:30"):
    times = range(instant(on_the_day(start)), instant(on_the_day(end)), SLOT_MS)
    return "unit,time,mw\n" + "".join(f"{unit},{format_instant(time)},{mw}\n" for time in times)


def line(client, unit, start="10:00"):
    query = {"month": "2026-10", "unit": unit}
    lines = client.get("/v1/windows", params=query).raise_for_status().json()["windows"]
    return next(each for each in lines if each["start"] == on_the_day(start))


def stored(client, kind, **query):
    query = {"start": on_the_day("00:00"), "end": "2026-10-06T00:00:00Z", "limit": 10_000} | query
    return client.get(f"/v1/facts/{kind}", params=query).raise_for_status().json()["facts"]
