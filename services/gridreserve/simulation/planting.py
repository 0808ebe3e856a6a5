"""Chooses where each fault goes, and lists the lines that it touches."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from gridreserve.errors import BadInputError, Problem
from gridreserve.simulation.faults import FAULTS, GATE_MS, Site
from gridreserve.simulation.plan import Plan
from gridreserve.simulation.recipe import Recipe

# A row for each line that a fault touches. `codes` is empty where it costs nothing and only merits an alert.
FAULT_SCHEMA: dict[str, pl.DataType] = {
    "fault": pl.String(),
    "unit": pl.String(),
    "product": pl.String(),
    "start": pl.Int64(),
    "codes": pl.String(),
    "before_gate": pl.Boolean(),  # the facts show it before this window's gate
    "begins_at": pl.Int64(),  # when the wrong fact is sent, the right one is not, or the output strays
}


class Planter:
    """Plants the least used fault that fits, so that even a small fleet shows every kind."""

    def __init__(self, recipe: Recipe) -> None:
        names = list(FAULTS if recipe.faults is None else recipe.faults)
        if unknown := [name for name in names if name not in FAULTS]:
            raise BadInputError(
                Problem("No fault has this name", f"Use: {', '.join(FAULTS)}", value=unknown[0])
            )
        self._used = Counter[str](dict.fromkeys(recipe.random(3).permutation(names).tolist(), 0))
        self._rate = recipe.fault_rate

    def plant(self, plan: Plan) -> Iterator[tuple[Any, ...]]:
        """Plant a unit's share, and give the rows of `FAULT_SCHEMA`."""
        products = list(plan.contracted)
        contracted = np.argwhere(np.array([plan.contracted[product] for product in products]) > 0)
        wanted = int(self._rate * len(contracted) + plan.random.random())
        for side, window in plan.random.permutation(contracted).tolist():
            if not wanted:
                return
            site = Site(plan, products[side], window)
            if name := self._choose(site):
                wanted -= 1
                self._used[name] += 1
                plan.take(window, FAULTS[name].windows)
                for hit in FAULTS[name].plant(site):
                    start = plan.timeline.start_of(hit.window)
                    before_gate = hit.begins_at < start - GATE_MS
                    yield name, plan.asset.name, hit.product, start, hit.codes, before_gate, hit.begins_at

    def _choose(self, site: Site) -> str | None:
        if not site.plan.is_free(site.window, 1):
            return None
        for name in sorted(self._used, key=self._used.__getitem__):
            if site.plan.is_free(site.window, FAULTS[name].windows) and FAULTS[name].fits(site):
                return name
        return None
