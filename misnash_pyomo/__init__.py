"""Complementarity models and networked Cournot markets, with firms that learn their demand.

The names in `__all__` are the public interface; every submodule is private. Each loads on first
use, so that importing the package costs next to nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "support.errors",
    "MisnashWarning": "support.errors",
    "NotSolvedError": "support.errors",
    "Attempt": "mcp.solution",
    "Status": "mcp.solution",
    "Problem": "mcp.problem",
    "Availability": "solvers.protocol",
    "Solver": "solvers.protocol",
    "Game": "modeling.games.game",
    "Equilibrium": "markets.equilibrium",
    "Column": "markets.declaration.data",
    "Component": "markets.declaration.component",
    "register": "markets.components.registry",
    "Market": "markets.market",
    "cournot_model": "markets.export",
    "firm_model": "markets.pyomo_models",
    "export": "markets.export",
    "import_matpower": "importers.matpower",
    "import_pypsa": "importers.pypsa",
    "calibrate": "studies.calibration.calibrate",
    "compare": "studies.compare",
    "explain": "studies.explain",
    "write_report": "reports.write",
    "market_power": "studies.market_power",
    "random_market": "markets.generate",
    "read_market": "markets.market_files",
    "write_market": "markets.market_files",
    "solve": "markets.solve",
    "FixedPointLearner": "learning.algorithms.fixed_point",
    "GradientLearner": "learning.algorithms.gradient.learner",
    "LiveLearner": "learning.live.learner",
    "Projection": "learning.algorithms.gradient.projection",
    "Run": "learning.simulation.history",
    "learn_game": "learning.algorithms.gradient.game",
    "fit_demand": "learning.estimation.fit",
    "learn": "learning.simulation.learn",
    "replicate": "learning.simulation.replications",
}

__all__ = sorted(_HOMES)

import_module(f"{__name__}.modeling.registration").register_plugin()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
