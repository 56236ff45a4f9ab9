"""Mergers, divestitures and stakes: the same market with other owners."""

from collections.abc import Mapping, Sequence

import numpy as np

from misnash_pyomo.markets.components import stakes
from misnash_pyomo.markets.components.conduct import AT_NODE, CONDUCT, FIRM, FRINGE, NODE, OVERRIDES
from misnash_pyomo.markets.components.registry import declared_columns
from misnash_pyomo.markets.declaration.data import FIRMS, Data
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.market_checks import check_data
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.schema import near_miss

_ASSETS = ("plants", "storage")


def merged_name(firms: Sequence[str]) -> str:
    return " + ".join(firms)


def merged(market: Market, firms: Sequence[str]) -> Market:
    """One firm takes over all that `firms` own, and at each node the highest of their conducts."""
    parties = [position(name, market.firms, "firm") for name in firms]
    if len(set(parties)) < max(len(parties), 2):
        raise InputError(f"A merger needs two or more different firms, not {listed(firms)}.")
    if (name := merged_name(firms)) in market.firms:
        raise InputError(f"The merged firm would be called {name!r}, as another firm already is.")
    heir = np.arange(len(market.firms))
    heir[parties] = min(parties)
    kept, heir = np.unique(heir, return_inverse=True)
    names = [name if firm in parties else market.firms[firm] for firm in kept.tolist()]
    like = [parties if firm in parties else [firm] for firm in kept.tolist()]
    successor = names.index(name)
    if not _conducts(market)[..., parties, :].any():
        warn(f"{listed(firms)} all take prices, and so does their merger: it changes nothing.")
    data = _with_traits(reassigned(market.data, names, heir), market, like, successor)
    if market.count("stakes"):
        data = _with_stakes(data, _merged_stakes(market, heir, successor, name))
    return _with_conduct(data, market, like)


def divested(market: Market, assets: Sequence[str], buyer: str) -> Market:
    """`buyer` takes over these plants and stores. A new firm has the sellers' highest conduct."""
    known = [name for table in _ASSETS for name in market.names(table)]
    for name in assets:
        position(name, known, "plant or store")
    names, sellers, owners = list(dict.fromkeys([*market.firms, buyer])), set(), {}
    for table in filter(market.count, _ASSETS):
        sold, owner = np.isin(market.names(table), list(assets)), market.column(table, "firm")
        sellers.update(owner[sold].tolist())
        owners[table, "firm"] = np.where(sold, names.index(buyer), owner)
    if sellers == {names.index(buyer)}:
        raise InputError(f"{buyer!r} already owns {listed(assets)}.")
    like = [*([firm] for firm in range(len(market.firms))), sorted(sellers)][: len(names)]
    data = reassigned(market.data, names, np.arange(len(market.firms))).changed(owners)
    if buyer not in market.firms:
        data = _with_traits(data, market, like, len(names) - 1)
    return _with_conduct(data, market, like)


def staked(market: Market, changes: Sequence[tuple[str, str, float]]) -> Market:
    """Each holder has this share of that firm, in place of any that it had."""
    shares = _stakes(market)
    for holder, firm, share in changes:
        pair = position(holder, market.firms, "firm"), position(firm, market.firms, "firm")
        if holder == firm:
            raise InputError(f"{holder!r} cannot hold a stake in itself.")
        shares[pair] = share
    return Market.from_data(check_data(_with_stakes(market.data, shares)))


def without(data: Data, table: str) -> Data:
    return Data(
        {name: rows for name, rows in data.given_names.items() if name != table},
        {key: values for key, values in data.columns.items() if key[0] != table},
    )


def reassigned(data: Data, firms: Sequence[str], heir: Indices) -> Data:
    """The data with new `firms`, of which `heir[f]` has all that firm f had, in every table."""
    owners = {
        key: np.where(data[column] < 0, -1, heir[data[column]])
        for key, column in declared_columns().items()
        if column.refers == FIRMS and key in data.columns
    }
    return Data({**data.given_names, FIRMS.name: firms}, {**data.columns, **owners})


def position(name: str, known: Sequence[str], noun: str, whole: str = "market") -> int:
    """The index of a name that the user gave."""
    if name in known:
        return list(known).index(name)
    guess = near_miss(name, known)
    hint = f"Did you mean {guess!r}?" if guess else f"It has {listed(known) or 'none'}."
    raise InputError(f"The {whole} has no {noun} {name!r}. {hint}")


def _stakes(market: Market) -> dict[tuple[int, int], float]:
    """The share by holder and firm."""
    shares: dict[tuple[int, int], float] = {}
    columns = (market.data[column].tolist() for column in stakes.Stakes.columns)
    for holder, firm, share in zip(*columns, strict=True):
        shares[holder, firm] = shares.get((holder, firm), 0.0) + share
    return shares


def _merged_stakes(
    market: Market, heir: Indices, successor: int, name: str
) -> dict[tuple[int, int], float]:
    """The parties' stakes in others add up. An outsider keeps its largest share in any party."""
    shares: dict[tuple[int, int], float] = {}
    for (holder, firm), share in _stakes(market).items():
        pair = int(heir[holder]), int(heir[firm])
        if pair[0] == successor != pair[1]:
            shares[pair] = shares.get(pair, 0.0) + share
        elif pair[0] != pair[1]:
            shares[pair] = max(shares.get(pair, 0.0), share)
    if any(firm == successor and share for (_, firm), share in shares.items()):
        warn(
            f"A firm with a stake in a party is given the same share of {name!r}. If the terms of "
            "the merger dilute it, give the merged market as another case."
        )
    return shares


def _with_stakes(data: Data, shares: Mapping[tuple[int, int], float]) -> Data:
    data, pairs = without(data, "stakes"), [pair for pair, share in shares.items() if share]
    if not pairs:
        return data
    (holder, firm), share = np.array(pairs).T, np.array([shares[pair] for pair in pairs])
    held = np.bincount(firm, share)
    if held.max() >= 1:
        raise InputError(
            f"The stakes in {data.names(FIRMS)[int(held.argmax())]!r} would add up to "
            f"{held.max():g}. They must add up to less than 1."
        )
    return data.changed({stakes.HOLDER.key: holder, stakes.FIRM.key: firm, stakes.SHARE.key: share})


def _with_traits(data: Data, old: Market, like: Sequence[Sequence[int]], new: int) -> Data:
    """Give each firm the columns of the first old firm that it is `like`. `new` is no fringe."""
    first, traits = [firms[0] for firms in like], {}
    for key, values in data.columns.items():
        if key[0] != FIRMS.name or key == CONDUCT.key:
            continue
        traits[key], theirs = values[..., first], values[..., like[new]]
        if key == FRINGE.key:
            traits[key][new] = 0
        elif not np.allclose(theirs, theirs[..., :1], equal_nan=True):
            warn(
                f"{listed([old.firms[firm] for firm in like[new]])} differ in their {key[1]}. "
                f"{data.names(FIRMS)[new]!r} has that of {old.firms[first[new]]!r}."
            )
    return data.changed(traits)


def _conducts(market: Market) -> Floats:
    """By firm and node, after the periods if it varies. Without overrides, one node is all."""
    data, own = market.data, market.flat.conduct[..., None]
    if not data.count(OVERRIDES):
        return own
    periods = np.broadcast_shapes(own.shape[:-2], data[AT_NODE].shape[:-1])
    values = own + np.zeros((*periods, 1, len(market.nodes)))
    values[..., data[FIRM], data[NODE]] = data[AT_NODE]
    return values


def _with_conduct(data: Data, old: Market, like: Sequence[Sequence[int]]) -> Market:
    """Give each firm, everywhere, the highest conduct among the old firms that it is `like`."""
    conduct = np.stack([old.flat.conduct[..., firms].max(axis=-1) for firms in like], axis=-1)
    columns = {key: v for key, v in data.columns.items() if key[0] != OVERRIDES.name}
    columns[CONDUCT.key] = conduct
    earlier = _conducts(old)
    at_nodes = np.stack([earlier[..., firms, :].max(axis=-2) for firms in like], axis=-2)
    differs = (at_nodes != conduct[..., None]).reshape(-1, *at_nodes.shape[-2:]).any(axis=0)
    if differs.any():
        firm, node = np.nonzero(differs)
        columns |= {FIRM.key: firm, NODE.key: node, AT_NODE.key: at_nodes[..., firm, node]}
    names = {table: rows for table, rows in data.given_names.items() if table != OVERRIDES.name}
    try:  # A user's table may allow one row for each firm.
        return Market.from_data(check_data(Data(names, columns)))
    except InputError as error:
        raise InputError(
            f"With its new owners the market breaks a rule. {error}\n"
            "Edit a copy of the market, and give that as another case."
        ) from None
