"""Its former home."""

from misnash_pyomo.markets.components.arcs import has_network

__all__ = ["has_network"]
