"""One unit that holds 10 MW at £5 from 12:00 to 14:00 on 5 October 2026, and so earns £25 a window."""

from gridreserve.calendar import SLOT_MS, Span, format_instant
from tests.pipeline.feeding import at

HELD = Span(at("2026-10-05T12:00Z"), at("2026-10-05T14:00Z"))
REGISTER = "unit,provider,market,intermittent,notice_s,response_s,cease_s,"
REGISTER += "min_activation_s,recovery_s,alias,valid_from\n"
UNIT = REGISTER + "U1,Acme,non_bm,false,60,300,300,1800,1800,T_U1,"
CONTRACT = "unit,product,start,end,mw,clearing_price\nU1,PSR,2026-10-05T12:00Z,2026-10-05T14:00Z,10,5"
DECLARATIONS = "unit,product,start,end,mw,utilisation_price,submitted_at\n"
DECLARATION = DECLARATIONS + "U1,PSR,2026-10-05T12:00Z,2026-10-05T15:00Z,10,100,"
PN = "unit,start,end,start_mw,end_mw\nU1,2026-10-05T11:00Z,2026-10-06T15:00Z,0,0"
INSTRUCTIONS = "unit,instruction,product,mw,issued_at,start_at,cease_at,answer\n"
READY = (UNIT, CONTRACT, DECLARATION, PN)


def metering(span=HELD, mw=0, source="performance", unit="U1", submitted_at=""):
    times = map(format_instant, range(span.start, span.end, SLOT_MS))
    return "unit,time,mw,source,submitted_at\n" + "\n".join(
        f"{unit},{time},{mw},{source},{submitted_at}" for time in times
    )
