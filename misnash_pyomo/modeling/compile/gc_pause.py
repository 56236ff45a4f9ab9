from misnash_pyomo.support.gc_pause import collection_paused  # noqa: F401
