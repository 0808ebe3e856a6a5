"""Merges the rows, answers and points of each non-BM instruction into one record."""

from dataclasses import dataclass
from functools import cache

import polars as pl

from gridreserve.calendar import SECOND_MS, WINDOW_MS
from gridreserve.messages.tables import Facts, conform
from gridreserve.rules.arrays import BLANK, NEVER
from gridreserve.rules.profile import corners
from gridreserve.settlement.known import by_precedence, standing_rows

_KEY = ["unit", "instruction"]
_MERGED = ["product", "watts", "issued_at", "start_at", "cease_at", "answer", "answered_at"]
_TIMINGS = ["notice_s", "response_s", "cease_s"]


@dataclass(frozen=True)
class Merged:
    """`instructions` is in order of unit and start. A time that has not been set is `NEVER`."""

    instructions: pl.DataFrame
    points: pl.DataFrame  # `owner` is the `row` of the instruction
    incomplete: pl.DataFrame  # unit and instruction of those that lack a product, a volume or a start


def merge_instructions(facts: Facts, as_of: int) -> Merged:
    return _merge(facts, as_of) if facts["instructions"].height or facts["answers"].height else _nothing()


@cache
def _nothing() -> Merged:
    return _merge(Facts(), 0)


def _merge(facts: Facts, as_of: int) -> Merged:
    points = (
        standing_rows(facts, "profile-points", as_of)
        .unique([*_KEY, "sequence"], keep="last")
        .sort("point_at", "sequence")
    )
    merged = _with_points(_merge_rows(facts, as_of), points)
    complete = pl.all_horizontal(pl.col("product", "watts", "start_at").is_not_null())
    instructions = _in_sequence(_with_corners(merged.filter(complete), facts, as_of))
    owners = instructions.select(*_KEY, owner="row")
    points = points.join(owners, on=_KEY).sort("owner", "point_at", "sequence")
    # Rows of an instruction that is issued after `as_of` are hidden, which leaves its cease or answer alone.
    issued_later = facts["instructions"].filter(pl.col("issued_at") > as_of)
    return Merged(
        instructions, points, merged.filter(~complete).select(_KEY).join(issued_later, on=_KEY, how="anti")
    )


def _merge_rows(facts: Facts, as_of: int) -> pl.DataFrame:
    answers = conform("instructions", standing_rows(facts, "answers", as_of))
    rows = by_precedence(pl.concat([standing_rows(facts, "instructions", as_of), answers]))
    answered_by_then = pl.col("answered_at").fill_null(0) <= as_of
    sets_start = pl.col("start_at").is_not_null()
    return (
        rows.with_columns(
            pl.when(answered_by_then).then(pl.col("answer", "answered_at")),
            pl.when(sets_start).then(pl.col("file", "line")),
        )
        .group_by(_KEY)
        .agg(pl.col(*_MERGED, "file", "line").drop_nulls().last())
    )


def _with_points(merged: pl.DataFrame, points: pl.DataFrame) -> pl.DataFrame:
    """Where an instruction has points, they give its corners and whatever its rows left blank."""
    at, watts = pl.col("point_at"), pl.col("watts")
    shapes = points.group_by(_KEY).agg(
        peak=watts.max(),
        first_point=at.first(),
        first_peak=at.filter(watts == watts.max()).first(),
        last_peak=at.filter(watts == watts.max()).last(),
        last_point=pl.when(watts.last() == 0).then(at.last()),
    )
    start_at = pl.coalesce("start_at", "first_point")
    return merged.join(shapes, on=_KEY, how="left").with_columns(
        watts=pl.coalesce("watts", "peak"),
        start_at=start_at,
        issued_at=pl.coalesce("issued_at", start_at),
        cease_at=pl.coalesce(
            "cease_at", pl.when(pl.col("last_point").is_not_null()).then("last_peak"), NEVER
        ),
    )


def _with_corners(merged: pl.DataFrame, facts: Facts, as_of: int) -> pl.DataFrame:
    """Shape each instruction by the register row in force for the window in which it starts."""
    register = (
        standing_rows(facts, "units", as_of)
        .select("unit", "market", *_TIMINGS, "recovery_s", pl.col("valid_from").fill_null(BLANK))
        .sort("valid_from", maintain_order=True)
    )
    shaped = (
        merged.with_columns(began_in=pl.col("start_at") // WINDOW_MS * WINDOW_MS)
        .sort("began_in")
        .join_asof(register, left_on="began_in", right_on="valid_from", by="unit", check_sortedness=False)
        .filter(pl.col("market") == "non_bm")
    )
    given = (shaped[name].to_numpy() for name in ("issued_at", "start_at", "cease_at", *_TIMINGS))
    rises, holds, falls, ends = map(pl.Series, corners(*given))
    return shaped.with_columns(
        rises=pl.coalesce("first_point", rises),
        holds=pl.coalesce("first_peak", holds),
        falls=falls,
        ends=pl.coalesce("last_point", ends),
    )


def _in_sequence(shaped: pl.DataFrame) -> pl.DataFrame:
    """Add what each instruction needs to know of those before and after it that were not rejected."""
    rejected = pl.col("answer").eq_missing("rejected")
    recovered_at = (pl.col("ends") + pl.col("recovery_s") * SECOND_MS).clip(upper_bound=NEVER)
    ordered = shaped.sort("unit", "start_at", "issued_at", "instruction")
    return ordered.select(
        *_KEY, *_MERGED, "notice_s", "rises", "holds", "falls", "ends", "file", "line",
        row=pl.int_range(pl.len()),
        rejected=rejected,
        answered=pl.col("answer").is_not_null(),
        recovered_at=recovered_at,
        ready_at=pl.when(~rejected).then(recovered_at).shift(1).forward_fill().over("unit"),
        next_start_at=pl.when(~rejected).then("start_at").shift(-1).backward_fill().over("unit").fill_null(NEVER),
    )  # fmt: skip
