"""A linear program, built a row at a time, and the calls to HiGHS that solve it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, TypeAlias

import highspy
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Terms: TypeAlias = list[tuple[int, float]]  # a sum of columns, each with its coefficient

_STATUS = highspy.HighsModelStatus
_FEASIBLE = 2


def times(factor: float, terms: Iterable[tuple[int, float]]) -> Terms:
    return [(column, factor * coefficient) for column, coefficient in terms]


@dataclass
class Bounds:
    """The range of every column and row, which a solve may narrow."""

    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats

    def fix(self, columns: Any, values: Any) -> None:
        self.lower[columns] = self.upper[columns] = values


@dataclass(frozen=True)
class Solution:
    values: Floats | None  # None if nothing feasible was found
    objective: float
    bound: float  # no solution is better than this
    finished: bool  # False if a limit stopped the search
    reduced_costs: Floats
    row_duals: Floats


@dataclass
class Allowance:
    """The solver time that is left, counted by the solver's own clock."""

    seconds: float = inf
    ran_out: bool = False


class Program:
    """Maximises the sum of its columns' gains."""

    def __init__(self) -> None:
        self.gains: list[float] = []
        self.whole: list[bool] = []
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._row_lower: list[float] = []
        self._row_upper: list[float] = []
        self._row_starts = [0]
        self._columns: list[int] = []
        self._coefficients: list[float] = []

    def copy(self) -> "Program":
        twin = Program()
        twin.__dict__.update({name: list(getattr(self, name)) for name in vars(twin)})
        return twin

    def column(self, upper: float = 1, *, lower: float = 0, whole: bool = True, gain: float = 0) -> int:
        self._lower.append(lower)
        self._upper.append(upper)
        self.whole.append(whole)
        self.gains.append(gain)
        return len(self.gains) - 1

    def require(
        self, terms: Iterable[tuple[int, float]], at_least: float = -inf, at_most: float = inf
    ) -> None:
        merged: dict[int, float] = {}
        for column, coefficient in terms:
            merged[column] = merged.get(column, 0) + coefficient
        for column, coefficient in merged.items():
            if coefficient:
                self._columns.append(column)
                self._coefficients.append(coefficient)
        self._row_starts.append(len(self._columns))
        self._row_lower.append(at_least)
        self._row_upper.append(at_most)

    def bounds(self) -> Bounds:
        sides = (self._lower, self._upper, self._row_lower, self._row_upper)
        return Bounds(*(np.array(side, dtype=np.float64) for side in sides))

    def whole_rows(self) -> NDArray[np.bool_]:
        """The rows whose value is a whole number in any solution."""
        coefficients = np.array(self._coefficients, dtype=np.float64)
        broken = ~np.array(self.whole, dtype=bool)[self._columns] | (coefficients != np.round(coefficients))
        return np.asarray(np.diff(np.append(0, np.cumsum(broken))[self._row_starts]) == 0)

    def solve(
        self,
        bounds: Bounds,
        allowance: Allowance,
        *,
        relaxed: bool = False,
        least_squares: bool = False,
        start: Mapping[int, float] | None = None,
        **options: Any,
    ) -> Solution:
        """With `least_squares`, the sum of the columns' squares is minimised instead."""
        nothing = np.empty(0)
        if allowance.seconds <= 0:
            allowance.ran_out = True
            return Solution(None, -inf, inf, False, nothing, nothing)
        count, integral = len(self.gains), not relaxed and any(self.whole)
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        # One thread and a fixed seed, so that a book clears the same way every time.
        for name, value in {
            "output_flag": False,
            "threads": 1,
            "mip_heuristic_run_feasibility_jump": False,
            "time_limit": allowance.seconds,
            **options,
        }.items():
            highs.setOptionValue(name, value)
        highs.passModel(
            count,
            len(self._row_lower),
            len(self._columns),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,  # the objective's offset
            np.zeros(count) if least_squares else -np.array(self.gains, dtype=np.float64),
            bounds.lower,
            bounds.upper,
            bounds.row_lower,
            bounds.row_upper,
            np.array(self._row_starts, dtype=np.int32),
            np.array(self._columns, dtype=np.int32),
            np.array(self._coefficients, dtype=np.float64),
            np.array(self.whole, dtype=np.int32) * integral,
        )
        if least_squares:
            diagonal = np.arange(count + 1, dtype=np.int32)
            triangular = int(highspy.HessianFormat.kTriangular)
            highs.passHessian(count, count, triangular, diagonal, diagonal[:-1], np.ones(count))
        if start:
            highs.setSolution(
                len(start), np.array(list(start), np.int32), np.array(list(start.values()), np.float64)
            )
        highs.run()
        allowance.seconds -= highs.getRunTime()

        status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        if status == _STATUS.kTimeLimit:
            allowance.seconds, allowance.ran_out = 0, True
        if status in (_STATUS.kInfeasible, _STATUS.kObjectiveBound):
            return Solution(None, -inf, -inf, True, nothing, nothing)
        optimal = status == _STATUS.kOptimal
        feasible = optimal or (integral and info.primal_solution_status == _FEASIBLE)
        objective = -info.objective_function_value if feasible else -inf
        searched = integral and (optimal or status in (_STATUS.kTimeLimit, _STATUS.kSolutionLimit))
        return Solution(
            np.array(found.col_value) if feasible else None,
            objective,
            -info.mip_dual_bound if searched else objective if optimal else inf,
            optimal,
            nothing if integral else np.array(found.col_dual),
            nothing if integral else np.array(found.row_dual),
        )
