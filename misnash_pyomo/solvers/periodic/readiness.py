"""Whether to use the vector lanes, or else the Newton system that needs nothing compiled."""

from functools import cache

import numba
import numpy as np

from misnash_pyomo.solvers.builtin import interior_steps
from misnash_pyomo.solvers.periodic.program import Program
from misnash_pyomo.support import background
from misnash_pyomo.support.errors import warn

# Up to these, SciPy solves a program in less time than compiling takes: the unknowns in all, and
# the entries of all periods' kept blocks.
_MOST_UNKNOWNS, _MOST_ENTRIES = 500_000, 5e6


def uses_lanes(program: Program) -> bool:
    if numba.config.DISABLE_JIT:  # They exist only in compiled code.
        return False
    entries = program.periods * np.count_nonzero(program.kept) ** 2
    is_small = program.periods * program.size <= _MOST_UNKNOWNS and entries <= _MOST_ENTRIES
    try:
        from misnash_pyomo.solvers.periodic import sweeps

        # Of the loops that every solve calls, these come last.
        if is_small and background.compiles(sweeps.backward, interior_steps.settle):
            return False
        _try_lanes()
    except Exception as error:  # They rest on the inner workings of Numba and llvmlite.
        warn(
            f"Long horizons are solved more slowly, since their compiled loops fail with Numba "
            f"{numba.__version__} ({type(error).__name__}). Another version may mend that."
        )
        return False
    return True


@cache
def _try_lanes() -> None:
    from misnash_pyomo.solvers.periodic import lanes

    numbers = lanes.zeros(3, lanes.LANES)
    numbers[0] = -9.0, 1.0, 4.0, 16.0
    lanes.use_all(numbers)
    if numbers[1:].tolist() != [[3, 1, 2, 4], [0, 2, 3, 3.5]]:
        raise ArithmeticError
