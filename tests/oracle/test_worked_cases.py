from tests.oracle.clock import WINDOW, month_of
from tests.oracle.folders import differences, instant, read_facts, read_lines
from tests.oracle.lines import settle_naively


def test_the_oracle_gives_every_worked_case(shared):
    cases = shared / "cases" / "settlement"
    around = range(instant("2026-09-30T00:00Z"), instant("2026-11-02T00:00Z"), WINDOW)
    october = [window for window in around if month_of(window, "service_day") == (2026, 10)]
    found = settle_naively(read_facts(cases / "input"), october, instant("2026-12-01T00:00Z"))
    assert len(found) == 289
    assert differences(found, read_lines(cases / "expected.csv")) == []
