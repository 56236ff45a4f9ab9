"""Whatever a user supplies is used or named: this gathers the rest into one warning."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from misnash_pyomo.support.errors import warn

_MOST_NAMED = 30  # Of one kind in one place. Those with a remark come first.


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
    remark = why or (f"did you mean {meant!r}?" if meant else "")
    item = _Item(str(place), kind, name, remark)
    if (items := _gathered.get()) is None:
        warn(_message([item]))
    else:
        items.append(item)


def _message(items: list[_Item]) -> str:
    places: dict[str, dict[str, list[_Item]]] = {}
    for item in dict.fromkeys(items):
        places.setdefault(item.place, {}).setdefault(item.kind, []).append(item)
    lines = [
        f"{place}: {'; '.join(_listed(kind, some) for kind, some in kinds.items())}."
        for place, kinds in places.items()
    ]
    if len(lines) == 1:
        return f"Not used, and so ignored, in {lines[0]}"
    return "\n  ".join(["Not used, and so ignored:", *lines])


def _listed(kind: str, items: list[_Item]) -> str:
    by_remark: dict[str, list[str]] = {}
    for item in sorted(items, key=lambda item: not item.remark)[:_MOST_NAMED]:
        by_remark.setdefault(item.remark, []).append(repr(item.name[:200]))
    shown = [", ".join(names) + (f" ({why})" if why else "") for why, names in by_remark.items()]
    more = f" and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    plural = "s" if len(items) > 1 and not kind.endswith("s") else ""
    return f"the {kind}{plural} {', '.join(shown)}{more}"
