"""A market in GAMS: sets, data, and an indexed equation for each block of variables."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from misnash_pyomo.formats.gams_writer import GAMS_LABELS, GAMS_NAMES, LARGEST_NUMBER
from misnash_pyomo.formats.names import map_file
from misnash_pyomo.formats.text import Texts, join_columns, number, numbers
from misnash_pyomo.markets.backends.indexed import (
    PRICE,
    Conditions,
    IndexedWriter,
    Lookups,
    Scope,
)
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.declaration.algebra import Symbol, Variable
from misnash_pyomo.support.errors import InputError

_SPELLING = {
    "subscript": "({})", "leads to": "{}({},{})", "lead -1": "{}--1", "lead 0": "{}",
    "lead 1": "{}++1", "power": "power({},{})",  # Its ** takes no negative base.
}  # fmt: skip
_SETTINGS = {".lo": ("lower", "-inf"), ".up": ("upper", "inf"), ".l": ("start", "0")}


class GamsWriter(IndexedWriter):
    names, label_rule, spelling, largest = GAMS_NAMES, GAMS_LABELS, _SPELLING, LARGEST_NUMBER
    _level = ""  # What follows a variable's name: outside equations, `.l`.

    def files(self, path: Path) -> dict[Path, list[str]]:
        """The text of the `.gms` file, and of its name map."""
        blocks, model = self.equations.variables, self.name(self, "cournot")
        pairs = [f"{self.name(block.pair)}.{self.name(block)}" for block in blocks]
        text = [
            _listed("Variables", [self.indexed(block, block.sets) for block in blocks]),
            _listed("Equations", [self.indexed(block.pair, block.sets) for block in blocks]),
            *self._rows(),
            _listed(f"Model {model} /", pairs, " /"),
            f"Solve {model} using MCP;\n",
            f"abort$({model}.modelStat > 2) 'No equilibrium was found.';\n\n",
        ]
        self._level = ".l"
        for thing, sets, formula, divisor in self.report():
            head, where = self.indexed(thing, sets), divisor and f"$({divisor})"
            text.append(f"Parameter {head};\n{head}{where} = {formula};\n")
        shown = [*(f"{self.name(block)}.l" for block in blocks), self.name(PRICE)]
        text = [*self._data(), *text, _listed("display", shown)[:-1]]
        text = [
            *(f"* {line}\n" for line in self.title),
            "$offDigit\n$onEmpty\n\n",
            *self._sets(),
            *text,
        ]
        return {path: text, **map_file(path, self.name_groups)}

    def summed(self, over: Scope, conditions: Conditions, body: str) -> str:
        for index, (dummy, _) in reversed(over.items()):
            own = [text for limited, text in conditions if limited is index]
            where = f"$({' and '.join(own)})" if len(own) > 1 else "".join(f"${t}" for t in own)
            body = f"sum({dummy}{where}, {body})"
        return body

    def looked_up(self, symbol: Symbol, places: list[str], lookups: Lookups, scope: Scope) -> str:
        """GAMS has no subscript within a subscript, so it sums over the one member that fits."""
        over, tests = self.scope((m.target for m, _ in lookups.values()), scope.values()), []
        for axis, (index, argument) in lookups.items():
            places[axis] = over[index.target][0]
            tests.append((index.target, self.leads_to(index, argument, places[axis])))
        level = self._level if isinstance(symbol, Variable) else ""
        text = self.name(symbol) + level + self.subscript(places)
        return self.summed(over, tests, text)

    def _rows(self) -> Iterator[str]:
        """Each block's equation, bounds and start."""
        problem = MarketProblem(self.equations)
        points = np.random.default_rng(0).random((2, problem.size)) + 1
        here, there = map(problem.evaluate, points)
        values, uses = problem.values(points[0]), np.zeros(problem.size)
        blocks = self.equations.split(uses)
        for _, variable, slope in self.equations.entries:
            values.add(getattr(blocks, variable.symbol.name), variable.maps, slope, sizes=True)
        # GAMS refuses a row without a variable, and a variable that is in no row.
        is_empty = (np.abs(here - there) <= 1e-12 * np.abs(here)) | (uses == 0)
        for block in self.equations.variables:
            row, part = self.row(block), self.equations.part(block)
            lower, upper = problem.lower[part], problem.upper[part]
            if (is_empty[part] & (lower < upper)).any():
                row += f"\n    + eps*{self.indexed(block, block.sets)}"
            has_lower, has_upper = lower > -self.largest, upper < self.largest
            is_mixed = has_upper.any() or has_lower.any() != has_lower.all()
            relation = "N" if is_mixed else "G" if has_lower.any() else "E"
            yield f"{self.indexed(block.pair, block.sets)}..\n    {row} ={relation}= 0;\n"
            for suffix, (attribute, default) in _SETTINGS.items():
                if (text := self.setting(block, attribute)) != default:
                    yield f"{self.indexed(block, block.sets, suffix)} = {text};\n"
            yield "\n"

    def _sets(self) -> Iterator[str]:
        # The periods come first, since a lag needs its set in the order of all labels.
        for index in sorted(self.dummies, key=lambda index: index.rank):
            yield _listing(f"Set {self.name(index)}", [self.labels[index]], "'\n")[:-1]
            yield f"Alias ({', '.join([self.name(index), *self.dummies[index]])});\n\n"

    def _data(self) -> Iterator[str]:
        for index in self.maps:
            keys = [self.labels[index.source], self.labels[index.target][index.indices]]
            yield _listing(f"Set {self.indexed(index, (index.source, index.target))}", keys, "'\n")
        for symbol, values in self.data.items():
            if (np.abs(values[np.isfinite(values)]) >= self.largest).any():
                raise InputError(f"{symbol.name} is too large: GAMS's numbers end at 1e299.")
            head, places = f"Parameter {self.indexed(symbol, symbol.sets)}", np.nonzero(values)
            if keys := [self.labels[s][at] for s, at in zip(symbol.sets, places, strict=False)]:
                yield _listing(head, keys, numbers(values[places], "' ", "\n"))
            else:
                yield f"{head} / {number(values.item())} /;\n\n"


def _listed(heading: str, items: Sequence[str], end: str = "") -> str:
    return f"{heading}\n    " + ",\n    ".join(items) + f"{end};\n\n"


def _listing(heading: str, keys: Sequence[Texts], ends: Texts | str) -> str:
    body = join_columns("    '", *[part for key in keys for part in ("'.'", key)][1:], ends)
    return f"{heading} /\n{body}/;\n\n"
