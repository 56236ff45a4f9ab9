"""`misnash import`: writes the market of a PyPSA network or a MATPOWER case."""

from pathlib import Path
from typing import Annotated

import typer

from misnash_pyomo.cli.console import market_size, print_text
from misnash_pyomo.cli.generate import Force, Target
from misnash_pyomo.support.errors import InputError

_NETCDF_SUFFIXES = (".nc", ".nc4", ".netcdf")


def command(
    network: Annotated[
        Path,
        typer.Argument(
            metavar="NETWORK", help="A PyPSA CSV folder or .nc file, or a MATPOWER .m file."
        ),
    ],
    target: Target,
    firms: Annotated[
        int | None, typer.Option(metavar="N", help="Deal the generators to N firms of equal size.")
    ] = None,
    owners: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="A table: firm, and generator or bus. For PyPSA, or a column."
        ),
    ] = None,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Pass demand through the competitive prices.")
    ] = False,
    price: Annotated[
        float | None, typer.Option(metavar="P", help="The price at which demand is the load.")
    ] = None,
    elasticity: Annotated[
        float | None, typer.Option(metavar="E", help="Demand's elasticity there, above 0.")
    ] = None,
    zones: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="Make the market zonal, by a column of PyPSA's buses such as zone or country.",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Make a market of a PyPSA network, or of a MATPOWER or PGLib case.

    They state no demand curves, and seldom owners. What is assumed for those is printed.
    """
    from misnash_pyomo.importers.demand import Demand
    from misnash_pyomo.importers.matpower.importer import matpower_market
    from misnash_pyomo.importers.pypsa.importer import pypsa_market
    from misnash_pyomo.importers.record import Record
    from misnash_pyomo.markets.market_files import refuse_to_overwrite, write_market

    # Both kinds of folder have a lines.csv.
    if (target / "buses.csv").exists():
        raise InputError(f"{target} holds a PyPSA network. Write the market to another folder.")
    if network.suffix.lower() in (".h5", ".xlsx"):
        raise InputError(f"Cannot import {network}. Save it from PyPSA with export_to_netcdf.")
    if not force:
        refuse_to_overwrite(target, "--force")
    is_pypsa = network.is_dir() or network.suffix.lower() in _NETCDF_SUFFIXES
    if zones and not is_pypsa:
        raise InputError(
            "--zones takes a column of a PyPSA network's buses, and this is a case file."
        )
    record, demand = Record(), Demand(price, elasticity, calibrate)
    if is_pypsa:
        market = pypsa_market(network, firms, owners, zones or False, demand, record)
    else:
        market = matpower_market(network, firms, owners, demand, record)
    write_market(market, target, overwrite=True)
    print_text("\n".join([f"Wrote {target}: {market_size(market)}.", *record.assumptions]))
