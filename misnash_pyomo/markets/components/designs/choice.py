"""The design that a market's setting names."""

from misnash_pyomo.markets.components.designs.bilateral import Bilateral
from misnash_pyomo.markets.components.designs.design import Design
from misnash_pyomo.markets.components.designs.pool import Pool
from misnash_pyomo.markets.components.designs.zonal import Zonal
from misnash_pyomo.markets.components.setup import DESIGN
from misnash_pyomo.markets.declaration.data import Data

DESIGNS = {design.name: design for design in (Bilateral(), Pool(), Zonal())}


def design_of(data: Data) -> Design:
    return DESIGNS[DESIGN.choices[data[DESIGN][0]]]
