"""Harker's congestion tariff: a unit on an arc costs `congestion` times all firms' flow on it."""

import numpy as np

import misnash_pyomo as mn

CONGESTION = mn.Column("arcs", "congestion", default=0.0)


@mn.register
class CongestionTariff(mn.Component):
    columns = (CONGESTION,)

    def rules(self, data):
        usable = np.isfinite(data[CONGESTION]) & (data[CONGESTION] >= 0)
        yield CONGESTION, ~usable, "must be a finite number, and not negative"

    def declare(self, model):
        arcs, sent = model.rows("arcs"), model["shipment"]  # By firm and arc.
        traffic = model.total("traffic", sent, arcs)
        tariff = model.column(CONGESTION) * traffic
        # Each firm pays for what it sends, and counts its own part in the traffic.
        model.cost(tariff * sent, model.account("tariffs", "operators"))
        model.report("tariffs", arc=arcs, traffic=traffic, tariff=tariff)
