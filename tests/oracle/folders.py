"""Reads folders of clean native files and their expected lines, without the product's readers."""

import csv
from datetime import UTC, date, datetime
from decimal import Decimal

from gridreserve.messages.kinds import KINDS
from gridreserve.messages.tables import Facts


def instant(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def read_rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def read_facts(folder):
    return Facts.of_models(
        KINDS[path.stem].model(**{name: cell or None for name, cell in row.items()})
        for path in sorted(folder.glob("*.csv"))
        for row in read_rows(path)
    )


def read_lines(path):
    """A `windows.csv`, or the expected one, in the form that the oracle gives."""
    lines = {}
    for row in read_rows(path):
        key = row["unit"], row["product"], instant(row["start"])
        assert key not in lines, f"{path} has two lines for {key}"
        lines[key] = {
            "service_day": date.fromisoformat(row["service_day"]),
            "window": int(row["window"]),
            "k": int(row["k"]) if row["k"] else None,
            "availability_pence": int(Decimal(row["availability_gbp"]) * 100),
            "utilisation_pence": int(Decimal(row["utilisation_gbp"]) * 100),
        } | {name: row[name] for name in ("kind", "codes", "status", "at_risk") if name in row}
    return lines


def differences(found, expected):
    """A sentence for each, naming the unit, the window and the column."""
    said = []
    for key in sorted({*found, *expected}):
        place = f"{key[0]} {key[1]} {datetime.fromtimestamp(key[2] / 1000, UTC):%Y-%m-%dT%H:%MZ}"
        if key not in found or key not in expected:
            said.append(f"{place}: the line is {'not expected' if key in found else 'missing'}")
            continue
        said += [
            f"{place}: {column} is {found[key][column]!r}, expected {wanted!r}"
            for column, wanted in expected[key].items()
            if found[key][column] != wanted
        ]
    return said
