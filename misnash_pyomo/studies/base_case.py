"""What a comparison starts from: a market, or a calibration with its uncertainty."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.market_files import read_market
from misnash_pyomo.studies.calibration.span import Span, span_of
from misnash_pyomo.support.errors import InputError


@dataclass(frozen=True)
class BaseCase:
    market: Market
    span: Span | None
    changed: Callable[[Market], Market]

    @classmethod
    def of(cls, given: Any, changed: Callable[[Market], Market] = lambda same: same) -> BaseCase:
        """`changed` is applied to each market, as to cut its horizon."""
        if isinstance(given, BaseCase):
            return given
        if span := span_of(given):
            return cls(changed(span.market), span, changed)
        market = read_market(given) if isinstance(given, str | os.PathLike) else given
        if not isinstance(market, Market):
            raise InputError(
                f"compare takes a Market or a calibration, not {type(market).__name__}."
            )
        return cls(changed(market), None, changed)

    def ends(self, solved: Callable[[Market], Outcome]) -> list[Market]:
        """The markets that span the fit's uncertainty. None without a fit."""
        return [self.changed(end) for end in self.span.markets(solved)] if self.span else []
