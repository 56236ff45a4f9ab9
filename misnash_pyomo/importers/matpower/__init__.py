"""Markets from MATPOWER and PGLib cases."""

from misnash_pyomo.importers.matpower.importer import import_matpower

__all__ = ["import_matpower"]
