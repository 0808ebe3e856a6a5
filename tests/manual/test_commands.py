"""Every block of code in the manual is run here, or is listed with the reason why it cannot be."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from gridreserve.cli.main import COMMANDS
from gridreserve.store.tokens import create_token
from tests.manual import samples
from tests.manual.pages import PAGES, blocks_of, calls_in, prose_of
from tests.manual.samples import write_files
from tests.manual.terminal import Terminal
from tests.release.surface import command_named

# A block is known by its page and by how it starts.
NOT_RUN = {
    ("README.md", "make demo"): "installs from a package registry",
    ("CONTRIBUTING.md", "python -m gridreserve.messages"): "rewrites the checkout",
    ("api.md", "gridreserve fetch"): "needs the publishers' servers",
    ("deployment.md", 'echo "POSTGRES_PASSWORD'): "needs Docker",
    ("deployment.md", "kubectl"): "needs Kubernetes",
    ("deployment.md", "export GRIDRESERVE_KAFKA"): "needs a cluster, as in tests/streams",
    ("deployment.md", "echo 'BATT-1|"): "needs Kafka's tools",
    ("deployment.md", "gridreserve letters"): "needs a cluster, as in tests/streams",
}
WALKS = {}


def walk(page, *starts):
    """Registers a generator that prepares a page, and yields each time that its next block may be run."""

    def register(steps):
        WALKS[page] = (starts, steps)
        return steps

    return register


def sample(page, start):
    (text,) = [block.text for block in blocks_of(page) if block.text.startswith(start)]
    return text


def write(files):
    write_files(Path(), files)


def simulate(terminal, out):
    terminal.type(f"gridreserve simulate --out {out} --day 2026-10-14 --units 2")


@walk("README.md", "gridreserve simulate")
def readme(terminal, request):
    yield
    assert list(Path("settled/documents").glob("*statement.pdf"))


@walk(
    "settling.md", "gridreserve simulate", "gridreserve settle", "gridreserve explain", "import gridreserve"
)
def settling(terminal, request):
    yield from range(4)
    assert list(Path("charts").glob("*.svg"))
    assert terminal.names["settled"].withheld_pence > 0


@walk("control-room.md", "gridreserve token")
def control_room(terminal, request):
    yield
    assert "Desk 1" in terminal.cli("token", "list").out


class InstructedError(Exception):
    """Leaves the page's endless loop."""


@walk(
    "providers.md",
    *("export GRIDRESERVE_URL", "gridreserve send", "import os", "for alert", "for instruction"),
    *("curl", "gridreserve serve"),
)
def providers(terminal, request):
    now = datetime.now(UTC).replace(second=0, microsecond=0)
    start = now.replace(minute=0) + timedelta(hours=6)
    span = f"{start.isoformat()},{(start + timedelta(hours=2)).isoformat()}"
    declarations = f"unit,product,start,end,mw,utilisation_price\nBAT-1,PSR,{span},10,90\n"
    reading = f"unit,time,mw\nBAT-1,{now.isoformat()},{{}}\n"
    write(
        {
            "units.csv": sample("providers.md", "unit,provider"),
            "contracts.csv": sample("providers.md", "unit,product"),
            "declarations.csv": declarations,
            "tomorrow/declarations.csv": declarations,
            "meter.csv": reading.format(1),
            "piped.csv": reading.format(2),
        }
    )
    operator = terminal.serve()
    for name in ("units.csv", "contracts.csv"):
        operator.send(Path(name).read_bytes())

    def readings():
        hours = [(now + timedelta(hours=step)).isoformat() for step in (-1, 1)]
        return str(operator._get("/v1/facts/metering", {"unit": "BAT-1", "start": hours[0], "end": hours[1]}))

    terminal.stand_ins["gr_..."] = create_token(terminal.store, "provider", "Example Power")
    terminal.stand_ins["read-meters"] = "cat piped.csv"
    terminal.endless["--follow"] = lambda _: "meter.csv" in readings()
    create_token(terminal.store, "provider", "Example Desk")
    yield from range(4)
    assert "'4.5'" in readings()

    def schedule(*instructed):
        raise InstructedError

    terminal.names["schedule"] = schedule
    issued = datetime.now(UTC)
    times = {"issued_at": issued, "start_at": issued, "cease_at": issued + timedelta(minutes=20)}
    operator.send([{"unit": "BAT-1", "instruction": "I-1", "product": "PSR", "mw": 10, **times}])
    with pytest.raises(InstructedError):
        yield
    assert next(operator.instructions())["answer"] == "accepted"
    terminal.names["client"].close()
    yield from range(2)


@walk("statements.md", "gridreserve serve", "gridreserve month run", "gridreserve month dispute")
def statements(terminal, request):
    write({"parties.toml": sample("statements.md", "[buyer]")})
    yield from range(2)
    assert list(Path("october/documents").glob("*invoice.pdf"))
    mw = re.search(r"FLEX-0003,2026-10-14T02:30:00Z,([^,]+)", Path("fleet/metering.csv").read_text())[1]
    slots = (f"FLEX-0003,2026-10-14T02:{30 + n // 4}:{n % 4 * 15:02}Z,{mw}\n" for n in range(120))
    write({"fixed-metering.csv": "unit,time,mw\n" + "".join(slots)})
    yield
    assert "DATA lifted" in terminal.cli("month", "show", "2026-10").out


@walk("api.md", "gridreserve serve", "gridreserve token create")
def api(terminal, request):
    write({"units.csv": sample("providers.md", "unit,provider")})
    yield
    spare = terminal.cli("token", "create", "--data", "data", "--role", "analyst").out
    terminal.stand_ins[" ID"] = f" {spare.split('_')[1]}"
    yield


@walk(
    "alerts.md",
    *['$ curl -H "Authorization: Bearer $TOKEN" ' + start for start in ("http", "--data", "--json")],
)
def alerts(terminal, request):
    terminal.serve()
    write({"requirement.csv": samples.REQUIREMENT})
    terminal.stand_ins["https://desk.example"] = terminal.url
    yield from range(3)


@walk(
    "auctions.md",
    "gridreserve clear sr book/ --out result/ --set",
    "gridreserve clear sr book/ --out result/ --win",
    "curl",
)
def auctions(terminal, request):
    write({"book/sell.csv": samples.SELL_ORDERS, "book/buy.csv": samples.BUY_ORDERS})
    write({"data/units.csv": sample("providers.md", "unit,provider")})
    yield
    assert "BAT-1,PSR" in Path("paid/windows.csv").read_text()
    write({"sell_orders.csv": samples.EAC_SELL_ORDERS, "results_summary.csv": samples.EAC_SUMMARY})
    yield
    terminal.serve().send(Path("data/units.csv").read_bytes())
    day = str(datetime.now(UTC).date() + timedelta(days=3))
    write({"sell_orders.csv": samples.SELL_ORDERS.replace("2026-10-14", day).replace("BAT-2", "BAT-1")})
    terminal.stand_ins["2026-10-14"] = day
    yield


@walk("simulation.md", "gridreserve simulate", "GRIDRESERVE_TOKEN=")
def simulation(terminal, request):
    terminal.stand_ins["--units 20"] = "--units 2"  # the same path, in a tenth of the time
    yield
    operator = terminal.serve("data")
    terminal.stand_ins[terminal.url] = f"{terminal.url} --units 2 --days 1"
    terminal.endless["simulate --url"] = lambda _: list(operator.units())
    yield


@walk("operations.md", "gridreserve backup", "export GRIDRESERVE_DATABASE_URL")
def operations(terminal, request):
    operator = terminal.serve("gridreserve-data")
    for start in ("unit,provider", "unit,product"):
        operator.send(sample("providers.md", start).encode())
    yield
    terminal.close()
    url = request.getfixturevalue("postgres_url")
    terminal.stand_ins["postgresql://gridreserve@db.example.com/gridreserve"] = url
    yield


@walk("transfers-and-review.md", "gridreserve review", "gridreserve reconcile", "gridreserve publish")
def review(terminal, request):
    simulate(terminal, "facts")
    terminal.serve("DIR")
    yield
    write({"theirs.toml": sample("transfers-and-review.md", "unit = ")})
    samples.write_workbook(
        "their-lines.xlsx",
        ["Unit ID", "Service", "Settlement Date", "Period", "Availability (£)", "Utilisation (£)", "K"],
        ["BATT-0001", "Positive Slow", "2026-10-14", 20, 1.23, 0, 1],
    )
    yield from range(2)
    assert "1.23" in Path("check/differences.csv").read_text()


def code_of(page):
    return [block for block in blocks_of(page) if block.is_code]


@pytest.mark.parametrize("page", WALKS)
def test_a_page_works_as_written(page, tmp_path, monkeypatch, cli, request):
    monkeypatch.chdir(tmp_path)
    starts, steps = WALKS[page]
    with Terminal(cli, monkeypatch) as terminal:
        walking = steps(terminal, request)
        next(walking)
        for start in starts:
            (block,) = [block for block in code_of(page) if block.text.startswith(start)]
            try:
                terminal.run(block)
            except InstructedError as instructed:
                walking.throw(instructed)
            else:
                finished = next(walking, StopIteration) is StopIteration
    assert finished, "The walk has more steps than blocks."


@pytest.mark.parametrize("page", PAGES)
def test_every_block_is_run_or_listed(page):
    starts = [*WALKS.get(page, [()])[0], *(start for where, start in NOT_RUN if where == page)]
    texts = [block.text for block in code_of(page)]
    unknown = [text for text in texts if not text.startswith(tuple(starts))]
    assert not unknown, "Add each to its page's walk, or to NOT_RUN."
    assert len(starts) == len(texts)


def parse(arguments, *, whole=True):
    """Raises as the command would. A mention in a sentence need not be whole, but its options must exist."""
    name, *rest = arguments
    if name in ("--help", "--version"):
        return
    assert name in COMMANDS, f"There is no command {name}."
    command = command_named(name)
    while hasattr(command, "commands") and (rest or whole):
        assert rest and rest[0] in command.commands, f"There is no command {' '.join(arguments)}."
        command = command.commands[rest.pop(0)]
    if whole:
        command.make_context(name, rest)
    else:
        options = {option for parameter in command.params for option in parameter.opts}
        assert {word for word in rest if word.startswith("--")} <= options | {"--help"}, arguments


@pytest.mark.parametrize("page", PAGES)
def test_every_command_line_parses(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GRIDRESERVE_TOKEN", "gr_...")
    for block in blocks_of(page):
        for line in block.lines():
            for arguments in calls_in(line):
                write({word: "" for word in arguments if re.fullmatch(r"[\w-]+\.[a-z]+", word)})
                parse(arguments)
    for mention in re.findall(r"`gridreserve ([^`]+)`", prose_of(PAGES[page])):
        parse(mention.split(), whole=False)


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("gridreserve settle fleet --month 2026-10 --output x", "--output"),
        ("gridreserve settle fleet --month 2026-10   # --out x", "out"),
        ("docker compose exec gateway gridreserve token make", "token make"),
        ("A=$(gridreserve token list) gridreserve sned", "sned"),
        ("A=$(gridreserve token lsit) gridreserve verify", "lsit"),
        ("cat x | gridreserve fetch elexon --since 2026-10-01 > y", "--since"),
    ],
)
def test_a_wrong_line_is_caught(line, fault):
    with pytest.raises(Exception, match=fault):
        for arguments in calls_in(line):
            parse(arguments)
