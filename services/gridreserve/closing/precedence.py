"""Which of two facts about the same thing stands."""

import polars as pl


def ranked(table: pl.DataFrame, as_of: int) -> pl.DataFrame:
    """The rows submitted by `as_of`, weakest first: corrections outrank the rest, then later outranks earlier."""
    submitted = pl.col("submitted_at").fill_null(0)
    return table.filter(submitted <= as_of).sort(
        pl.col("correction").is_not_null(), submitted, maintain_order=True
    )
