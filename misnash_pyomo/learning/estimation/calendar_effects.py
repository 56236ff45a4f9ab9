"""Where in the day, the week, the year and the market's periods each observation falls."""

import numpy as np

from misnash_pyomo.learning.estimation.cycle import Cycle
from misnash_pyomo.learning.estimation.demand_curve import Variable
from misnash_pyomo.learning.estimation.histories.times import HOUR, months, weekdays
from misnash_pyomo.learning.estimation.price_history import PriceHistory
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Indices
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.time_spellings import DAY

EFFECTS = ("hour", "weekday", "month")
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def calendar_effect(data: PriceHistory, name: str) -> Variable:
    """By the clock in which the history is written."""
    if data.times is None:
        raise InputError(
            f"Effects for the {name} need timestamps, and the history has numbered steps. If a "
            f"column holds the {name} as text or as dummies, name it as a control."
        )
    clock = data.times.clock[data.step] - data.marks_ends  # The last second of an interval.
    if name == "hour":
        return Variable(clock % DAY // HOUR, list(map(str, range(24))))
    if name == "weekday":
        return Variable(weekdays(clock), _WEEKDAYS)
    return Variable(months(clock) % 12, list(map(str, range(1, 13))))


def periods_of(data: PriceHistory, market: Market | None) -> Indices:
    """Each entry's period, or −1 if it is in none. A market without periods has one."""
    if market is None or not market.periods:
        return np.zeros(len(data.step), np.intp)
    if data.period is not None:
        return data.period
    if data.times is None:
        raise InputError("The market has periods, so the history needs times or a column period.")
    cycle = Cycle.of(market)
    return cycle.locate(cycle.within(data.times.clock, data.marks_ends))[0][data.step]
