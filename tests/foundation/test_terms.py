from datetime import date

import pytest

from gridreserve.errors import BadInputError
from gridreserve.rules.terms import load_terms


def test_overrides_hold_from_their_day_and_the_rest_carry_over():
    terms = load_terms('band = "energy"\n[[terms]]\nfrom = 2026-11-01\nband_low_percent = 90')
    seen = [terms.on(day) for day in (date(2001, 1, 1), date(2026, 10, 31), date(2026, 11, 1))]
    assert [(t.band, t.band_low_percent, t.gate_s) for t in seen] == [
        ("energy", 95, 3600),
        ("energy", 95, 3600),
        ("energy", 90, 3600),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("band = energy", "not TOML"),
        ('bnad = "energy"', "No term is called 'bnad'"),
        ("gate_s = 0.5", "gate_s is refused"),
        ("[[terms]]\ngate_s = 1", "no usable date"),
    ],
)
def test_bad_terms_name_their_cause(text, cause):
    with pytest.raises(BadInputError, match=cause):
        load_terms(text, "mine.toml")
