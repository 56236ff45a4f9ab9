"""Finds names that may be one name, mistyped."""

import re
from collections.abc import Iterator, Sequence

from misnash_pyomo.tables.schema import folded

_MOST_COMPARED = 2000
_SHORTEST = 5  # Letters of a name in which one more, less or other is likelier a slip.
# What tells the members of a family apart, as in firm12, Firm B, GenCoB and Hydro II.
_COUNTER = re.compile(r"\d+|(?<=[a-z])[A-Z](?![a-z])|(?<![^\W_])([^\W\d_]{1,2}|[IVX]+)(?![^\W_])")


def look_alikes(names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Pairs that differ in case, spacing or a full stop, or in one letter. The earlier is first."""
    spellings: dict[str, str] = {}
    near: dict[str, str] = {}
    for name in dict.fromkeys(names):
        plain = "".join(re.sub(r"^(\d+)[.,]0+$", r"\1", folded(name)).rstrip(".").split())
        if (other := spellings.setdefault(plain, name)) != name:
            yield other, name
        elif len(names) <= _MOST_COMPARED and _SHORTEST <= len(plain) <= 100:
            # Two names that are one slip apart are equal once each has lost at most one letter.
            keys = [
                plain[:k] + plain[k + 1 :]
                for k in range(len(plain) + 1)
                if not plain[k : k + 1].isdigit()
            ]
            others = (near[key] for key in keys if key in near)
            if other := next((o for o in others if not _are_kin(o, name)), ""):
                yield other, name
            near.update(dict.fromkeys(keys, name))


def _are_kin(one: str, other: str) -> bool:
    stems = [re.sub(r"[\W_]", "", _COUNTER.sub("", name)) for name in (one, other)]
    return stems[0] == stems[1] and any(map(_COUNTER.search, (one, other)))
