"""A market in AMPL: an indexed pair for each block of variables, its data, and a script."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.formats.ampl_writer import AMPL_LABELS, AMPL_NAMES, run_script
from misnash_pyomo.formats.names import map_file
from misnash_pyomo.formats.text import join_columns, numbers
from misnash_pyomo.markets.backends.indexed import (
    PRICE,
    Conditions,
    IndexedWriter,
    Lookups,
    Scope,
)
from misnash_pyomo.markets.declaration.algebra import IndexSet, Symbol, Variable

_SPELLING = {
    "subscript": "[{}]", "leads to": "{}[{}] = {}", "lead -1": "prevw({})", "lead 0": "{}",
    "lead 1": "nextw({})", "**": "^", "inf": "Infinity", "-inf": "-Infinity",
}  # fmt: skip


class AmplWriter(IndexedWriter):
    names, label_rule, spelling = AMPL_NAMES, AMPL_LABELS, _SPELLING

    def files(self, path: Path) -> dict[Path, list[str]]:
        """The text of the `.mod`, `.dat` and `.run` files, and of their name map."""
        blocks, report, data = self.equations.variables, "", path.with_suffix(".dat")
        model = ["\n", *map(self._variable, blocks), *map(self._pair, blocks)]
        for thing, sets, formula, divisor in self.report():
            # A parameter's definition may not use a variable, but `let` may.
            where = self._indexing(self.scope(sets), divisor and f"{divisor} <> 0")
            report += f"param {self._declared(thing, sets)};\n"
            report += f"let{where} {self.indexed(thing, sets)} := {formula};\n"
        report += "".join(f"display {self.name(shown)};\n" for shown in (*blocks, PRICE))
        parameters = list(self._parameters())
        declarations, tables = zip(*self._sets(), ("\n", ""), *parameters, strict=True)
        return {
            path: [*(f"# {line}\n" for line in self.title), "\n", *declarations, *model],
            data: list(tables),
            path.with_suffix(".run"): [run_script([("model", path), ("data", data)], report)],
            **map_file(path, self.name_groups),
        }

    def summed(self, over: Scope, conditions: Conditions, body: str) -> str:
        return f"sum{self._indexing(over, ' and '.join(text for _, text in conditions))} {body}"

    def looked_up(self, symbol: Symbol, places: list[str], lookups: Lookups, scope: Scope) -> str:
        for axis, (index, argument) in lookups.items():
            places[axis] = f"{self.name(index)}[{argument}]"
        return self.name(symbol) + self.subscript(places)

    def _indexing(self, scope: Scope, condition: str = "") -> str:
        parts = ", ".join(f"{dummy} in {self.name(index)}" for index, (dummy, _) in scope.items())
        return f" {{{parts}{condition and f': {condition}'}}}" if parts else ""

    def _declared(self, thing: Any, sets: Sequence[IndexSet]) -> str:
        return self.name(thing) + self._indexing(self.scope(sets))

    def _variable(self, block: Variable) -> str:
        start = self.setting(block, "start")
        return f"var {self._declared(block, block.sets)}{f' := {start}' * (start != '0')};\n"

    def _pair(self, block: Variable) -> str:
        """Bounds go in the condition: on the variable, they would be extra constraints."""
        low, high = self.setting(block, "lower"), self.setting(block, "upper")
        own, ending = self.indexed(block, block.sets), " = 0"
        if high == "inf" and np.isfinite(block.lower).all():
            own, ending = f"{own} >= {low}", " >= 0"
        elif (low, high) != ("-inf", "inf"):
            own, ending = f"{_SPELLING.get(low, low)} <= {own} <= {_SPELLING.get(high, high)}", ""
        head = f"subject to {self._declared(block.pair, block.sets)}"
        return f"\n{head}:\n    {own} complements\n    {self.row(block)}{ending};\n"

    def _sets(self) -> Iterator[tuple[str, str]]:
        """The declaration and the members of each."""
        for index in sorted(self.dummies, key=lambda index: index.rank):
            head, order = f"set {self.name(index)}", " ordered" * (index in self.model.time)
            members = join_columns("    '", self.labels[index], "'\n")
            yield f"{head}{order};\n", f"{head} :=\n{members};\n\n"

    def _parameters(self) -> Iterator[tuple[str, str]]:
        """The declarations and the table of those that have the same sets."""
        groups: dict[tuple[IndexSet, ...], list[tuple[Any, str, Any]]] = defaultdict(list)
        for index in self.maps:
            self.scope([index.target])
            cells = (" '" + self.labels[index.target] + "'")[index.indices]
            kind = f" symbolic in {self.name(index.target)}"
            groups[self.whole[index.source],].append((index, kind, cells))
        for symbol, values in self.data.items():
            endless = np.isinf(values := values.ravel())  # A dot stands for the default.
            kind = f" default {_SPELLING[str(values[endless][0])]}" if endless.any() else ""
            cells = np.where(endless, " .", numbers(values, " "))
            groups[tuple(self.whole[s] for s in symbol.sets)].append((symbol, kind, cells))
        for sets, group in groups.items():
            heads = "".join(f"param {self._declared(t, sets)}{kind};\n" for t, kind, _ in group)
            if not sets:
                yield heads, "".join(f"param {self.name(t)} :={c[0]};\n\n" for t, _, c in group)
                continue
            keys = np.meshgrid(*(" '" + self.labels[s] + "'" for s in sets), indexing="ij")
            body = join_columns("   ", *map(np.ravel, keys), *(c for *_, c in group), "\n")
            yield heads, f"param: {' '.join(self.name(t) for t, *_ in group)} :=\n{body};\n\n"
