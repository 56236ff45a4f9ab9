"""Stakes that firms hold in each other. A holder gets a share of a profit, and no say in it."""

from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import FIRMS, Column, Data, Rule, TableKey
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Floats

STAKES = TableKey("stakes", "stake")
HOLDER = Column(STAKES, "holder", refers=FIRMS)
FIRM = Column(STAKES, "firm", refers=FIRMS)
SHARE = Column(STAKES, "share", constant=True)

_ROUNDING = 1e-12


def interests(data: Data) -> Floats:
    """θ[f,g]: the weight of g's profit in what f maximises, through all chains of stakes."""
    theta = np.eye(data.count(FIRMS))
    involved, places = np.unique([data[HOLDER], data[FIRM]], return_inverse=True)
    shares = np.zeros((len(involved), len(involved)))
    np.add.at(shares, tuple(places.reshape(2, -1)), data[SHARE])
    claims = np.linalg.inv(np.eye(len(involved)) - shares)
    theta[np.ix_(involved, involved)] = claims / claims.diagonal()[:, None]
    return np.where(theta > _ROUNDING, theta, 0.0)


class Stakes(Component):
    columns = (HOLDER, FIRM, SHARE)

    def rules(self, data: Data) -> Iterator[Rule]:
        outside = ~((data[SHARE] >= 0) & (data[SHARE] < 1))
        yield Rule(SHARE, outside, "must be at least 0 and below 1: it is a share of the profit")
        yield Rule(FIRM, (data[FIRM] == data[HOLDER]) & (data[FIRM] >= 0), "cannot hold itself")

    def conflicts(self, data: Data) -> Iterator[Rule]:
        held = np.bincount(data[FIRM], data[SHARE])[data[FIRM]]
        cause = "is one of the shares in this firm, which must add up to less than 1"
        yield Rule(SHARE, held > 1 - _ROUNDING, cause)

    def declare(self, model: Model) -> None:
        model.interests = interests(model.data)

    def finish(self, model: Model) -> None:
        """A holder's mark-up is on the exposure of the firms that it holds, too."""
        theta, firms = model.interests, model.firms
        assert theta is not None
        holders, held = np.nonzero(theta - np.eye(firms.size))
        pairs = model.numbered_set("holdings", len(held))
        holder = model.index_map("holding_holder", pairs, firms, holders)
        other = model.index_map("holding_firm", pairs, firms, held)
        weight = model.named["holding_weight"] = model.parameter(
            "interest", theta[holders, held], pairs
        )
        for position, rate, exposure in model.markups:
            markup = rate.at(holder) * weight * exposure.at(other)
            model.add(position.at(holder), markup)
            if position == model["position"]:
                model.named["markup"] += model.total("held", markup, *position.at(holder).maps)
