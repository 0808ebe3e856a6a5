"""A Parquet file that would end the process reading it is refused like any other bad input."""

import os
import subprocess
import sys

import polars as pl
import pytest

from gridreserve.errors import GridreserveError
from gridreserve.formats import parquet_trial
from tests.formats.samples import T0, parquet, refusal, rows
from tests.formats.test_limits import lying_parquet

GOOD = parquet(pl.DataFrame({"unit": ["A"], "time": T0, "mw": 1.5}))


@pytest.mark.parametrize(
    "command",
    [
        "settle facts --month 2026-10 --out out",
        "explain facts --unit A --window 2026-10-14/1 --out out",
        "clear blocks facts/bad --out out",
    ],
)
def test_a_command_exits_2_and_names_the_file(tmp_path, command):
    (tmp_path / "facts").mkdir()
    (tmp_path / "facts/bad").write_bytes(lying_parquet())
    done = subprocess.run(
        [sys.executable, "-m", "gridreserve", *command.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2, done.stderr
    assert "facts/bad: The Parquet file is damaged" in done.stderr
    assert "memory allocation" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["facts"]


def test_the_next_file_is_read_after_one_that_ended_the_helper():
    assert "damaged" in str(refusal(lying_parquet()))
    assert rows(GOOD, "metering", "watts") == [(1_500_000,)]


def test_one_helper_serves_many_files_and_is_replaced_if_it_ends():
    rows(GOOD, "metering", "watts")
    process = parquet_trial._helpers[os.getpid()].process
    assert "damaged" in str(refusal(GOOD[:-9]))
    assert parquet_trial._helpers[os.getpid()].process is process
    process.kill()
    process.wait()
    assert rows(GOOD, "metering", "watts") == [(1_500_000,)]


def test_a_helper_that_cannot_start_is_not_blamed_on_the_file(monkeypatch):
    monkeypatch.setattr(parquet_trial, "_helpers", {})
    monkeypatch.setattr(sys, "executable", "false")
    with pytest.raises(GridreserveError, match="did not start"):
        rows(GOOD, "metering", "watts")
