"""The gateway's sample fleet, healthy and contracted from 10:00 to 12:00 UTC, and a unit named in markup."""

from tests.gateway import samples
from tests.gateway.samples import on_the_day

MARKUP = "<b>x</b>"
PRICES = {"A1": 100, "A2": 80, "Z1": 120, MARKUP: 150}


def whole_day_pn(unit):
    return f"unit,start,end,start_mw,end_mw\n{unit},2026-10-04T21:00:00Z,2026-10-06T00:00:00Z,0,0\n"


def prepare(site):
    site.at("2026-10-04T13:00Z")
    site.send(samples.REGISTER + f"{MARKUP},{MARKUP},non_bm,false,60,120,60,600,1200,,\n")
    site.send(
        _joined(samples.contract(unit) for unit in PRICES),
        _joined(samples.declaration(unit, price=price) for unit, price in PRICES.items()),
        _joined(whole_day_pn(unit) for unit in PRICES),
    )
    move_to(site, "10:05")


def move_to(site, clock, mw=0):
    """Every unit has just been heard from."""
    time = on_the_day(clock)
    site.at(time)
    site.send(
        "unit,time,mw\n" + "".join(f"{unit},{time},{mw}\n" for unit in PRICES),
        "unit,heartbeat_at\n" + "".join(f"{unit},{time}\n" for unit in PRICES),
    )
    site.tick()


def withdraw(site, unit):
    site.send(samples.declaration(unit, mw=0, submitted_at=on_the_day("10:05"), start="10:30"))


def _joined(files):
    headers, rows = zip(*(file.split("\n", 1) for file in files), strict=True)
    return f"{headers[0]}\n{''.join(rows)}"
