"""Arrays of Pyomo's objects.

The rows of an indexed component share their shape. So a question is asked once of each class, and
NumPy does the rest, which is several times faster than a Python loop over the rows.
"""

from collections.abc import Callable, Iterable
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from misnash_pyomo.support.arrays import Indices, Mask

Objects = NDArray[np.object_]

arguments = attrgetter("args")


def objects(items: Iterable[Any]) -> Objects:
    """Unlike `np.array`, this does not look into the items."""
    return np.fromiter(items, object)


def each(function: Callable[[Any], Any], items: Objects, dtype: Any = object) -> NDArray[Any]:
    return np.fromiter(map(function, items.tolist()), dtype, len(items))


def operands(nodes: Objects, count: int) -> Objects:
    """The arguments of expressions that have `count` each: all the first, all the second, …"""
    flat = chain.from_iterable(map(arguments, nodes.tolist()))
    return np.fromiter(flat, object, count * len(nodes)).reshape(-1, count).T


def identities(items: Objects) -> Indices:
    """The `id` of each: such an array holds addresses."""
    return np.frombuffer(items.tobytes(), np.intp)


def is_repeated(items: Objects) -> Mask:
    found = identities(items)
    ordered = np.sort(found)
    return np.isin(found, ordered[1:][ordered[1:] == ordered[:-1]])


def by_class(question: Callable[[Any], int], items: Objects) -> NDArray[np.int8]:
    """The answer for each item, to a question that only its class decides."""
    classes = identities(each(type, items))
    answers, unasked = np.zeros(len(items), np.int8), np.ones(len(items), bool)
    while unasked.any():
        first = unasked.argmax()
        alike = classes == classes[first]
        answers += alike * np.int8(question(items[first]))
        unasked ^= alike
    return answers
