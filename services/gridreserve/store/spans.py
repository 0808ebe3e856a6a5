"""Ranges of time for many units at once: frames of `unit`, `starts` and `ends`, half-open."""

from collections.abc import Mapping

import polars as pl

from gridreserve.calendar import WINDOW_MS, Span

# Beyond any instant that a fact can hold, and on window boundaries.
ALWAYS = Span(0, WINDOW_MS << 24)
FOREVER = ALWAYS.end

SPAN_COLUMNS = ["unit", "starts", "ends"]
NO_SPANS = pl.DataFrame(schema={"unit": pl.String(), "starts": pl.Int64(), "ends": pl.Int64()})


def spans_frame(spans: Mapping[str, Span]) -> pl.DataFrame:
    columns = [list(spans), [span.start for span in spans.values()], [span.end for span in spans.values()]]
    return pl.DataFrame(columns, NO_SPANS.schema, orient="col")


def spans_by_unit(spans: pl.DataFrame) -> dict[str, Span]:
    return {unit: Span(start, end) for unit, start, end in spans[SPAN_COLUMNS].iter_rows()}


def widened(spans: pl.DataFrame, before: int, after: int) -> pl.DataFrame:
    return spans.with_columns(pl.col("starts") - before, pl.col("ends") + after)


def whole_windows(spans: pl.DataFrame) -> pl.DataFrame:
    return spans.with_columns(
        pl.col("starts") // WINDOW_MS * WINDOW_MS, -(-pl.col("ends") // WINDOW_MS) * WINDOW_MS
    )


def hulls(spans: pl.DataFrame) -> pl.DataFrame:
    """One span for each unit, covering all of its own."""
    return spans.group_by("unit").agg(pl.col("starts").min(), pl.col("ends").max())


def merged(spans: pl.DataFrame, gap: int = 0) -> pl.DataFrame:
    """Join a unit's spans that are no more than `gap` apart. The result is sorted."""
    spans = spans.select(SPAN_COLUMNS)
    if spans.height < 2:
        return spans
    first_of_unit = pl.col("unit").ne_missing(pl.col("unit").shift())
    # Each unit is lifted clear of the one before, so that one running maximum serves them all.
    lift = first_of_unit.cum_sum().cast(pl.Int64) * (4 * FOREVER)
    reached = (pl.col("ends").clip(upper_bound=2 * FOREVER) + lift).cum_max().shift()
    run = (pl.col("starts") + lift > reached + gap).fill_null(True).cum_sum()
    return (
        spans.lazy()
        .sort("unit", "starts")
        .group_by(run.alias("run"), maintain_order=True)
        .agg(pl.col("unit").first(), pl.col("starts").min(), pl.col("ends").max())
        .drop("run")
        .collect()
    )


def pairs(spans: pl.DataFrame, others: pl.DataFrame, within: int = 0) -> pl.DataFrame:
    """Each span beside each of its unit's others that is less than `within` from it, as `*_other`."""
    return spans.join(others.select(SPAN_COLUMNS), on="unit", suffix="_other").filter(
        pl.col("starts") < pl.col("ends_other") + within, pl.col("starts_other") < pl.col("ends") + within
    )


def overlaps(spans: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    return pairs(spans, others).select(
        "unit", pl.max_horizontal("starts", "starts_other"), pl.min_horizontal("ends", "ends_other")
    )
