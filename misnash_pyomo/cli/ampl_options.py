"""The options of `misnash-ampl`, in the words of PATH and of AMPL's solver protocol."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from misnash_pyomo.support.errors import InputError, warn

if TYPE_CHECKING:
    from misnash_pyomo.solvers.protocol import Settings

# Later ones override earlier ones. The first two are what scripts written for PATH set.
VARIABLES = ("path_options", "pathampl_options", "misnash_options")
KEYWORDS = {
    "convergence_tolerance": "the largest relative residual that counts as solved (1e-8)",
    "cumulative_iteration_limit": "limits the iterations too",
    "gap": "with search=global, the relative distance to the bound that ends it (1e-6)",
    "logfile": "a file for the log",
    "major_iteration_limit": "the most iterations",
    "optfile": "a file of options, one to a line",
    "output": "yes or no: whether to print the log (yes)",
    "search": "local or global: whether SCIP is to prove the optimum (local)",
    "time_limit": "the most seconds",
    "version": "print the version",
    "wantsol": "without -AMPL, the sum of 1: write STUB.sol, 2: print the variables, "
    "4: print the duals, 8: print no message",
}
_PHRASE = re.compile(r"""([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s=]+(?![^\s=]*\s*=))|\S+""")
_FEWEST_LETTERS = 3
_SHORTEST_TIME = 1e-9
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


@dataclass
class Options:
    convergence_tolerance: float | None = None
    time_limit: float = math.inf
    major_iteration_limit: float = math.inf
    cumulative_iteration_limit: float = math.inf
    output: bool = True
    logfile: Path | None = None
    wantsol: float = 0
    version: bool = False
    scope: dict[str, str] = field(default_factory=dict)  # The options search and gap.

    def settings(self, log: Callable[[str], None] | None = None) -> Settings:
        """PATH takes a limit of 0, which here becomes the least that a solver can be given."""
        from misnash_pyomo.solvers.protocol import Settings

        most = min(self.major_iteration_limit, self.cumulative_iteration_limit)
        return Settings(
            Settings.tolerance
            if self.convergence_tolerance is None
            else self.convergence_tolerance,
            None if self.time_limit == math.inf else max(self.time_limit, _SHORTEST_TIME),
            None if most == math.inf else max(int(most), 1),
            options=self.scope,
            log=log,
        )


def read_options(arguments: Sequence[str], environment: Mapping[str, str]) -> Options:
    """An option that is not ours gets a warning, so that a script written for PATH still runs."""
    options, ignored = Options(), dict[str, None]()
    texts = [environment.get(variable, "") for variable in VARIABLES]
    for given, value in _phrases([*texts, " ".join(map(_quoted, arguments))]):
        match name := _keyword(given):
            case None:
                ignored[given] = None
            case "version":
                options.version = True
            case "search" | "gap":
                options.scope[name] = value
            case "logfile" if value:
                options.logfile = Path(value)
            case "output" if value.lower() in _ANSWERS:
                options.output = _ANSWERS[value.lower()]
            case "output" | "logfile" | "optfile":
                raise InputError(f"The option {given} cannot be {value!r}: {KEYWORDS[name]}.")
            case _:
                setattr(options, name, _number(given, value))
    if ignored:
        warn(f"These options have no effect here: {', '.join(ignored)}.")
    return options


def _keyword(given: str) -> str | None:
    """The option that `given` spells out or shortens, with three letters or more of each word.

    PATH reads only those three, and so would take another solver's `outlev` for `output`.
    """
    words = [word.removesuffix("s") for word in given.lower().split("_")]
    for name in KEYWORDS:
        whole = name.split("_")
        is_short = len(words) == len(whole) and all(map(str.startswith, whole, words))
        if is_short and min(map(len, words)) >= _FEWEST_LETTERS:
            return name
    return None


def _phrases(texts: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each name with its value. An option file's lines take the place of its name."""
    from misnash_pyomo.solvers.path.options import FILE_OPTION, read_option_file

    for text in texts:
        for found in _PHRASE.finditer(re.sub(r"(?<!\S)version(?!\S)", "version=1", text)):
            name, value = found[1] or found[0].rstrip("="), found[2] or ""
            value = value[1:-1] if value[:1] in ("'", '"') else value
            if _keyword(name) == FILE_OPTION:
                lines = (option.line.partition(" ") for option in read_option_file(value))
                yield from ((name, value) for name, _, value in lines)
            else:
                yield name, value


def _quoted(argument: str) -> str:
    """Pyomo passes a value that holds blanks as one argument, without quotes."""
    found = re.fullmatch(r"""(\w+)=([^="']* [^="']*)""", argument)
    return f'{found[1]}="{found[2]}"' if found else argument


def _number(name: str, text: str) -> float:
    try:
        value = float(text.lower().replace("d", "e"))  # AMPL allows Fortran's 1d-6.
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf and not (value == math.inf and "lim" in name):
        raise InputError(f"The option {name} takes a number that is not negative, not {text!r}.")
    return value
