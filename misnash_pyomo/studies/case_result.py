"""What is kept of one solved case, in memory and in a folder."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

import misnash_pyomo
from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.deviations.result import Deviations
from misnash_pyomo.studies.market_power import MarketPower
from misnash_pyomo.support.files import replacing

# Part of each file's name, so that files of another layout are not found, and are solved again.
_LAYOUT = 2


@dataclass(frozen=True)
class CaseResult:
    """Plain numbers and lists. The first list of each table has its rows' names."""

    totals: dict[str, float]
    firms: dict[str, list[Any]]
    nodes: dict[str, list[Any]]
    periods: dict[str, list[Any]]  # Those of the flat axis.
    scenarios: dict[str, list[Any]]  # Empty without any.
    links: dict[str, list[Any]]
    # Where a surplus is unbounded, two cases with the same demand still differ by a finite amount.
    finite: dict[str, float]
    demand: str
    solver: str
    residual: float
    unsettled_periods: int
    warnings: list[str]
    replies: dict[str, Any] | None  # The fields of `deviations`.

    @property
    def deviations(self) -> Deviations | None:
        """The check of best replies, where there was one."""
        if self.replies is None:
            return None
        arrays: Any = {k: np.array(**v) for k, v in self.replies.items() if isinstance(v, dict)}
        return Deviations(**self.replies | arrays)

    @classmethod
    def of(cls, power: MarketPower, warnings: list[str]) -> CaseResult:
        found, measures = power.equilibrium, power.measures
        market = measures.market
        names = market.scenarios
        totals: dict[str, Any] = {
            "average_price": power.average_price,
            "sales": measures.total_sales,
            "profits": measures.without_rounding(found.profits.sum()),
            "consumer_surplus": measures.without_rounding(power.consumer_surplus),
            "congestion_rent": measures.without_rounding(measures.rents),
            "carbon_revenue": measures.without_rounding(found.carbon_revenue),
            "other_revenue": measures.without_rounding(measures.other_revenue),
            "redispatch_cost": measures.without_rounding(found.redispatch_cost),
            "welfare": measures.welfare,
            "deadweight_loss": power.deadweight_loss,
            "hhi": power.hhi,
            "mhhi": power.mhhi,
            "lerner": power.lerner,
            "pivotal": power.time_with_pivotal,
            "emissions": found.emissions,
            "permit_price": found.permit_price,
        }
        return cls(
            totals={name: float(value) for name, value in totals.items()},
            firms=_lists(
                firm=market.firms, profit=measures.without_rounding(found.profits),
                output=measures.firm_totals,
                share=power.shares, lerner=power.firm_lerner, lowest_rsi=power.lowest_rsi,
                pivotal=power.time_pivotal, withheld=power.firm_withheld,
            ),
            nodes=_lists(node=market.nodes, price=measures.node_prices, sales=measures.node_sales),
            periods=_lists(period=market.periods or [""], price=measures.period_prices),
            scenarios=_lists(scenario=names, **measures.by_scenario()) if names else {},
            links=_lists(link=measures.links.names, full=measures.links.time_full),
            finite={"consumer_surplus": measures.finite_surplus, "welfare": found.welfare},
            demand=fingerprint(market, ("nodes", "periods", "scenarios")),
            solver=found.solver,
            residual=float(found.residual),
            unsettled_periods=len(found.unsettled_periods),
            warnings=warnings,
            replies=None if power.deviations is None else _plain_fields(power.deviations),
        )  # fmt: skip


def kept_path(folder: Path, market: Market, settings: Any) -> Path:
    """A file is named after all that decides its content, so it never stands for another case."""
    key = repr([_LAYOUT, misnash_pyomo.__version__, fingerprint(market), settings])
    return folder / f"case-{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"


def load(path: Path) -> CaseResult | None:
    """None if the file is missing or damaged: the case is then solved again."""
    try:
        saved = json.loads(path.read_bytes())
        return (
            CaseResult(**saved["outcome"])
            if saved["checksum"] == _checksum(saved["outcome"])
            else None
        )
    except (OSError, ValueError, LookupError, TypeError):
        return None


def save(path: Path, outcome: CaseResult) -> None:
    body = asdict(outcome)
    with replacing() as draft:
        draft(path).write_text(json.dumps({"checksum": _checksum(body), "outcome": body}), "ascii")


def fingerprint(market: Market, only: Collection[str] | None = None) -> str:
    """A digest of the market's tables, or of some of them."""
    digest, data = hashlib.sha256(), market.data
    for table, names in sorted(data.given_names.items()):
        if only is None or table in only:
            digest.update(repr([table, *map(str, names)]).encode())
    for key, values in sorted(data.columns.items()):
        if only is None or key[0] in only:
            digest.update(repr([key, values.shape]).encode() + values.astype("<f8").tobytes())
    return digest.hexdigest()


def _checksum(body: Any) -> str:
    return hashlib.sha256(json.dumps(body).encode()).hexdigest()


def _plain_fields(deviations: Deviations) -> dict[str, Any]:
    """An array becomes the arguments that make it again."""
    values = {field.name: getattr(deviations, field.name) for field in fields(deviations)}
    return {
        name: {"object": v.tolist(), "dtype": v.dtype.name} if isinstance(v, np.ndarray) else v
        for name, v in values.items()
    }


def _lists(**columns: Any) -> dict[str, list[Any]]:
    return {k: v.tolist() if isinstance(v, np.ndarray) else list(v) for k, v in columns.items()}
