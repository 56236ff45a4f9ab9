"""Markets from PyPSA networks."""

from misnash_pyomo.importers.pypsa.importer import import_pypsa

__all__ = ["import_pypsa"]
