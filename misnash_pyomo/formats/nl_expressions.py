"""Reads the expressions of an `.nl` file, and turns them into CasADi's. Nothing here recurses."""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import chain
from typing import Any

from misnash_pyomo.formats.graph import Node
from misnash_pyomo.formats.nl_lines import DEEPEST_NESTING, Lines, quote
from misnash_pyomo.formats.nl_operators import BINARY, IF, LISTS, UNARY, UNSUPPORTED

_FIXED_COUNTS = (
    {code: (name, 1) for code, name in UNARY.items()}
    | {code: (name, 2) for code, name in BINARY.items()}
    | {IF: ("if", 3)}
)


class Expressions:
    """All of a file's expressions as one list of nodes, each after its arguments."""

    def __init__(self, lines: Lines, variable_count: int) -> None:
        self.nodes: list[Node] = []
        self.variables: dict[int, int] = {}  # The node of each variable that occurs.
        self._defined: dict[int, int] = {}
        self._lines = lines
        self._variable_count = variable_count

    def read(self) -> int:
        """Read one expression, which the file gives operators first, and return its node."""
        lines = self._lines
        waiting: list[tuple[str, int, list[int]]] = []
        while True:
            token = lines.next()[0]
            kind, rest = token[0], token[1:]
            if kind == "o":
                if len(waiting) == DEEPEST_NESTING:
                    raise lines.fault(f"nesting is deeper than the limit of {DEEPEST_NESTING:,}")
                waiting.append((*self._operator(lines.whole(rest)), []))
                continue
            if kind == "v":
                position = self._variable(lines.whole(rest))
            elif kind in "nls":
                position = self._add("number", lines.real(rest))
            else:
                raise lines.fault(f"expected an operator, number or variable, found {quote(token)}")
            while waiting:
                name, count, arguments = waiting[-1]
                arguments.append(position)
                if len(arguments) < count:
                    break
                waiting.pop()
                position = self._add(name, *arguments)
            else:
                return position

    def define(self, index: int, term_count: int) -> None:
        """Read a defined variable: its linear terms, then the rest."""
        lines, terms = self._lines, []
        if index < self._variable_count or index in self._defined:
            raise lines.fault(f"variable {index} is defined twice")
        for _ in range(term_count):
            variable, coefficient, *_ = lines.entry("Id")
            factor = self._add("number", lines.real(coefficient))
            terms.append(self._add("mul", factor, self._variable(lines.whole(variable))))
        rest = self.read()
        self._defined[index] = self._add("sum", *terms, rest) if terms else rest

    def constant(self, position: int) -> float | None:
        node = self.nodes[position]
        return node[1] if node[0] == "number" else None

    def symbolic(self, variables: Any, roots: Sequence[int]) -> Any:
        """The nodes `roots` as a CasADi column in `variables`.

        A call to CasADi costs far more than an operation, so like nodes of one depth share a call.
        """
        import casadi

        numbers, depths = [0.0] * len(self.nodes), [0] * len(self.nodes)
        groups: dict[tuple[int, str, int], list[int]] = defaultdict(list)
        for position, (kind, *arguments) in enumerate(self.nodes):
            if kind == "number":
                numbers[position] = arguments[0]
            elif kind != "variable":
                depths[position] = depth = 1 + max(depths[k] for k in arguments)
                groups[depth, kind, len(arguments)].append(position)
        functions, column = _functions(), casadi.SX(casadi.DM(numbers))
        values = column.nz
        if self.variables:
            values[list(self.variables.values())] = variables.nz[list(self.variables)]
        for (_, kind, count), members in sorted(groups.items()):
            places = [[self.nodes[k][place] for k in members] for place in range(1, count + 1)]
            if kind == "sum":
                terms = values[list(chain.from_iterable(places))]
                values[members] = casadi.sum2(casadi.reshape(terms, len(members), count))
            else:
                values[members] = casadi.densify(functions[kind](*(values[p] for p in places)))
        return casadi.vec(values[list(roots)])

    def _operator(self, code: int) -> tuple[str, int]:
        lines = self._lines
        if code in _FIXED_COUNTS:
            return _FIXED_COUNTS[code]
        if code not in LISTS:
            name = f" ({UNSUPPORTED[code]})" if code in UNSUPPORTED else ""
            raise lines.fault(f"the operator o{code}{name} is not supported")
        count = lines.count(lines.whole(lines.entry("I")[0]), "arguments")
        if count == 0:
            raise lines.fault(f"{LISTS[code]} has no arguments")
        return LISTS[code], count

    def _variable(self, index: int) -> int:
        if index >= self._variable_count:
            if index not in self._defined:
                raise self._lines.fault(f"variable {index} is used but not defined before")
            return self._defined[index]
        if index not in self.variables:
            self.variables[index] = self._add("variable", index)
        return self.variables[index]

    def _add(self, *node: Any) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1


def _functions() -> dict[str, Callable[..., Any]]:
    import casadi

    def over_list(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
        return lambda *arguments: reduce(function, arguments)

    def logistic(x: Any) -> Any:
        """`1 / (1 + exp(−x))`, in a form that cannot overflow."""
        return casadi.exp(casadi.fmin(x, 0)) / (1 + casadi.exp(-casadi.fabs(x)))

    def signpow(x: Any, exponent: Any) -> Any:
        """`sign(x)·|x|^exponent`. CasADi's own sign and abs would lose the slope at 0."""
        sign = 1 - 2 * (x < 0)
        return sign * (sign * x) ** exponent

    functions: dict[str, Callable[..., Any]] = {
        "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv,
        "neg": operator.neg, "pow": operator.pow, "mod": casadi.fmod, "abs": casadi.fabs,
        "<": operator.lt, "<=": operator.le, "==": operator.eq,
        ">": operator.gt, ">=": operator.ge, "!=": operator.ne,
        "not": casadi.logic_not, "and": casadi.logic_and, "or": casadi.logic_or,
        "if": casadi.if_else, "less": lambda a, b: casadi.fmax(a - b, 0),
        "min": over_list(casadi.fmin), "max": over_list(casadi.fmax),
        "logistic": logistic, "signpow": signpow,
    }  # fmt: skip
    others = {*UNARY.values(), *BINARY.values()} - set(functions)
    return functions | {name: getattr(casadi, name) for name in others}
