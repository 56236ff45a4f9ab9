"""Hands a linear program to HiGHS, which keeps its basis from one run to the next."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import Any, TypeAlias

import highspy
import numpy as np
from scipy import sparse

from misnash_pyomo.support.arrays import Floats, Mask

Outcome: TypeAlias = highspy.HighsModelStatus
_OPTIONS = {"output_flag": False, "small_matrix_value": 1e-12}


@contextmanager
def threads_released() -> Iterator[None]:
    """While its threads live, HiGHS refuses a later solve of the user's that asks for others."""
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


class LinearProgram:
    """Minimise `cost @ x`. `lower` and `upper` list the variables and then the rows."""

    def __init__(
        self,
        cost: Floats,
        matrix: sparse.sparray,
        lower: Floats,
        upper: Floats,
        integers: Mask | None = None,
        **options: Any,
    ) -> None:
        self.highs: Any = highspy.Highs()
        for name, setting in (_OPTIONS | options).items():
            self.highs.setOptionValue(name, setting)
        columns, size = sparse.csc_array(matrix), len(cost)
        kinds = np.zeros(size, np.int32) if integers is None else integers.astype(np.int32)
        self.highs.passModel(
            size, columns.shape[0], columns.nnz,
            int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0,
            cost, lower[:size], upper[:size], lower[size:], upper[size:],
            columns.indptr, columns.indices, columns.data, kinds,
        )  # fmt: skip

    def run(self, deadline: float) -> Outcome:
        if deadline < inf:  # HiGHS's clock runs on from one call to the next.
            left = max(deadline - time.monotonic(), 1e-9)
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + left)
        self.highs.run()
        return self.highs.getModelStatus()

    def point(self) -> Floats:
        return np.array(self.highs.getSolution().col_value)

    def add_rows(self, matrix: sparse.sparray, lower: Floats, upper: Floats) -> None:
        rows = sparse.csr_array(matrix)
        self.highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
