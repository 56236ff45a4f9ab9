"""Decides whether a model is a square problem or an MPEC, and compiles it as that."""

from misnash_pyomo.modeling.compile.compiled import CompiledModel
from misnash_pyomo.modeling.compile.compiler import NonsmoothError, compile_statement
from misnash_pyomo.modeling.compile.statement import Statement, without_constant_objective
from misnash_pyomo.modeling.leader import CompiledLeader
from misnash_pyomo.modeling.mpec import CompiledMpec, compile_mpec
from misnash_pyomo.support.errors import InputError

Compiled = CompiledModel | CompiledMpec | CompiledLeader


def compile_any(statement: Statement, *, keeps_objective: bool = False) -> Compiled:
    """With `keeps_objective`, an optimisation model is not replaced by its KKT conditions."""
    square = without_constant_objective(statement) or statement
    if square.is_mpec or (keeps_objective and statement.objectives):
        return compile_mpec(statement)
    try:
        return compile_statement(square)
    except InputError as error:
        # With its objective kept, a model need be neither square nor smooth.
        if statement.objectives and (square is not statement or isinstance(error, NonsmoothError)):
            return compile_mpec(statement)
        raise


def is_up_to_date(compiled: Compiled, statement: Statement) -> bool:
    """Whether `statement` differs from the one that was compiled in its numbers at most."""
    if isinstance(compiled, CompiledModel):
        statement = without_constant_objective(statement) or statement
    return compiled.assumptions.hold(statement)
