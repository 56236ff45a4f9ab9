"""The panels of static charts. Few things are all named; of many, the first are."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misnash_pyomo.cli.charts import label
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.palette import BESIDE, GREY, MAIN

MOST_NAMED = 24
_NAMED_OF_MANY = 8
_MOST_POINTS = 800
_LEGEND_LETTERS = 48  # What fits on one line under a panel.
_BAR_SPAN = 0.7


def compare(
    axes: Any,
    title: str,
    noun: str,
    names: Sequence[str],
    series: Mapping[str, Floats],
    named: int = _NAMED_OF_MANY,
) -> None:
    """Draw a series, or two, as named bars. Of many, the first `named` and a curve of all."""
    finite = {name: np.where(np.isfinite(v), v, np.nan) for name, v in series.items()}
    axes.set_title(title)
    if len(names) <= MOST_NAMED:
        _bars(axes, names, finite, MOST_NAMED)
        if len(series) > 1:
            legend(axes)
        return
    order = np.argsort(-next(iter(finite.values())), kind="stable")
    first = order[:named]
    place = axes.get_subplotspec().subgridspec(2, 1, height_ratios=(3, 2))
    axes.set_subplotspec(place[0])
    _bars(
        axes,
        [names[k] for k in first.tolist()],
        {name: v[first] for name, v in finite.items()},
        named,
    )
    curve, ranks = axes.figure.add_subplot(place[1]), np.arange(1, len(names) + 1)
    for k, ((name, values), color) in enumerate(zip(finite.items(), (MAIN, BESIDE), strict=False)):
        style = {"marker": ".", "markersize": 3, "linestyle": ""} if k else {"zorder": 3}
        curve.plot(ranks, values[order], color=color, label=label(name), **style)
    # Without 0 in view, rounding errors among equal values would fill the chart.
    curve.axhline(0, color=GREY, linewidth=0.5)
    curve.set_xlabel(f"all {len(names):,} {noun}s, highest first")
    curve.yaxis.set_major_formatter(short_number)
    if len(series) > 1:
        legend(curve, below=-0.55)


def _bars(axes: Any, names: Sequence[str], series: Mapping[str, Floats], most_labels: int) -> None:
    height = _BAR_SPAN / len(series)
    for k, ((name, values), color) in enumerate(zip(series.items(), (MAIN, BESIDE), strict=False)):
        places = np.arange(len(names)) + (k + 0.5) * height - _BAR_SPAN / 2
        bars = axes.barh(places, values, height, color=color, label=label(name))
        if len(names) * len(series) <= most_labels:
            axes.bar_label(bars, list(map(short_number, values)), padding=3, fontsize=8)
    axes.margins(x=0.12)
    _name_bars(axes, names)


def over_time(
    axes: Any, title: str, timeline: Timeline, series: Mapping[str, Floats], colors: Sequence[str],
    *, stacked: bool = False,
) -> None:  # fmt: skip
    """Draw steps, each as wide as its period. A long horizon is averaged."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

    axis = timeline.at_most(_MOST_POINTS)
    if axis.times is not None and len(axis) > 1:
        edges = date2num(axis.times[axis.starts])
        edges = np.r_[edges, 2 * edges[-1] - edges[-2]]
        axes.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        edges = np.r_[0, np.cumsum(axis.durations)][np.r_[axis.starts, len(axis.periods)]]
        names = list(map(label, axis.names))
        ticks = np.arange(
            0, len(axis), -(-len(axis) * (max(map(len, names)) + 2) // _LEGEND_LETTERS)
        )
        axes.set_xticks((edges[ticks] + edges[ticks + 1]) / 2, [names[k] for k in ticks])
    below = np.zeros(len(axis))
    for k, ((name, values), color) in enumerate(zip(series.items(), colors, strict=False)):
        style: dict[str, Any] = {"baseline": None, "linewidth": 1.4, "zorder": 3 - 0.1 * k}
        if not (k or stacked) and (band := axis.spread(values)):
            shade = {"fill": True, "alpha": 0.15, "color": color, "label": "range of the scenarios"}
            axes.stairs(band[1], edges, baseline=band[0], **shade)
        values = axis.means(values)
        if stacked:
            style, values = {"baseline": below, "fill": True, "linewidth": 0}, below + values
            below = values
        axes.stairs(values, edges, color=color, label=label(name), **style)
    axes.margins(x=0)
    axes.set_title(title if axis is timeline else f"{title}: {axis.title.lower()}")
    axes.yaxis.set_major_formatter(short_number)
    legend(axes, below=-0.13)


def stack(axes: Any, names: Sequence[str], parts: Sequence[tuple[str, Any, str]]) -> None:
    """Draw bars made of parts, each with a name, values and a colour. Losses go left of 0."""
    gains, losses = np.zeros(len(names)), np.zeros(len(names))
    for name, values, color in parts:
        start = np.where(np.less(values, 0), losses, gains)
        axes.barh(range(len(names)), values, _BAR_SPAN, start, color=color, label=name)
        gains, losses = gains + np.maximum(values, 0), losses + np.minimum(values, 0)
    _name_bars(axes, names)
    legend(axes)


def _name_bars(axes: Any, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), list(map(label, names)), fontsize=9)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(short_number)


def short_number(value: float, _position: int = 0) -> str:
    """A number that stands alone: Matplotlib's factor such as 1e6 would run into the legend."""
    if np.isnan(value):
        return ""
    for size, letter in (1e12, "T"), (1e9, "G"), (1e6, "M"):
        if size <= abs(value) < 1e3 * size:
            return f"{value / size:.4g}{letter}"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e6 else f"{value + 0.0:.3g}"


def legend(axes: Any, below: float = -0.08) -> None:
    longest = max(map(len, axes.get_legend_handles_labels()[1]))
    columns = min(max(_LEGEND_LETTERS // longest, 1), 4)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, below), ncols=columns, fontsize=9)
