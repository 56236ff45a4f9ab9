"""Finds the pairs of a model that one of Pyomo's `mpec` transformations has rewritten.

Each transformation adds components to a pair's block, and may declare it a plain Block. The two
sides stay as they were written, so those are read, and the additions are passed over.
"""

from typing import Any

from pyomo.core import Constraint, Objective, value
from pyomo.core.expr import EqualityExpression
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData

from misnash_pyomo.modeling.compile.internals import sides_of
from misnash_pyomo.support import wording
from misnash_pyomo.support.errors import InputError

_ADDED = ("c", "ve", "bc", "e", "ccon", "ccon_l", "ccon_u")
# `mpec_nlp` ends at this bound on the products, which stands for 0.
_NO_RELAXATION = 1e-7


def is_rewritten_pair(block: Any) -> bool:
    """Whether a plain Block was a pair, and is still meant as one."""
    if not isinstance(block, ComplementarityData) or block.ctype is Complementarity:
        return False
    if _is_disjunctive(block):
        return False  # Its disjunction, or the binary variables made for it, are judged as such.
    if hasattr(block, "ccon") or hasattr(block, "ccon_l"):
        holder = block
        while holder is not None and holder.component("mpec_bound") is None:
            holder = holder.parent_block()
        if holder is not None and value(holder.mpec_bound) > _NO_RELAXATION:
            return False  # The relaxed problem is what the user asked for.
    return any(part.active for part in block.component_objects(Constraint))


def check_inside(pair: Any) -> None:
    """Refuse what a pair's block holds, unless a transformation put it there."""
    if _is_disjunctive(pair):
        raise InputError(
            f"{pair.name} has been rewritten by Pyomo's mpec.simple_disjunction transformation, "
            "which SolverFactory('mpec_minlp') applies. Build the model afresh."
        )
    inner = list(pair.component_objects((Complementarity, Constraint, Objective), active=True))
    if _was_transformed(pair):
        inner = [part for part in inner if part.local_name not in _ADDED]
    if inner:
        names = wording.listed(inner, lambda part: part.name)
        raise InputError(f"{names} would be ignored within a pair. Move it out.")


def _was_transformed(pair: Any) -> bool:
    """Every transformation adds `c`: with a variable, or else for an equality among the sides."""
    added = pair.component("c")
    if added is None or added.ctype is not Constraint or added.is_indexed():
        return False
    if any(isinstance(side, EqualityExpression) for side in sides_of(pair)):
        return added.equality
    return any(pair.component(name) is not None for name in ("v", "bv"))


def _is_disjunctive(block: Any) -> bool:
    return block.component("expr1") is not None and block.component("complements") is not None
