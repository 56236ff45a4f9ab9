"""Whatever a user supplies is used or named: this gathers the rest into one warning."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from misnash_pyomo.support.errors import warn

_MOST_NAMED = 50  # In one line.


class _Item(NamedTuple):
    place: str
    kind: str
    name: str
    remark: str


_gathered: ContextVar[list[_Item] | None] = ContextVar("left_out", default=None)


@contextmanager
def naming_left_out() -> Iterator[None]:
    """Give one warning for all that is left out within. Of nested blocks the outermost gives it.

    It is also given before an error, which it often explains.
    """
    if _gathered.get() is not None:
        yield
        return
    items: list[_Item] = []
    token = _gathered.set(items)
    try:
        yield
    finally:
        _gathered.reset(token)
        if items:
            warn(_message(items))


def leave_out(
    place: object, kind: str, name: str, *, meant: str | None = None, why: str = ""
) -> None:
    """Note that the `kind` of thing with this `name`, such as a column of a file, is not used.

    `meant` is the name that the user is likely to have meant, and `why` a few words of cause.
    """
    remark = f": {why}." if why else f". Did you mean {meant!r}?" if meant else ""
    _note(_Item(str(place), kind, name, remark))


def leave_out_rows(sentence: str) -> None:
    """Note rows that are not used, which have no one name, in a whole sentence."""
    _note(_Item("", "", "", sentence))


def _note(item: _Item) -> None:
    if (items := _gathered.get()) is None:
        warn(_message([item]))
    else:
        items.append(item)


def _message(items: list[_Item]) -> str:
    groups: dict[tuple[str, str, str], list[str]] = {}
    for item in sorted(dict.fromkeys(items), key=lambda item: not item.remark):
        groups.setdefault((item.place, item.kind, item.remark), []).append(item.name)
    lines = [
        f"{place}: {_listed(kind, names)} ignored{remark or '.'}" if kind else remark
        for (place, kind, remark), names in groups.items()
    ]
    return lines[0] if len(lines) == 1 else "\n  ".join(["Some input is not used.", *lines])


def _listed(kind: str, names: list[str]) -> str:
    shown = ", ".join(repr(name[:200]) for name in names[:_MOST_NAMED])
    if len(names) == 1:
        return f"the {kind} {shown} is"
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return f"the {kind.removesuffix('s')}s {shown}{more} are"
