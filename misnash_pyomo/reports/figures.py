"""The interactive charts of a report, as Plotly's JSON."""

import html
from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from misnash_pyomo.reports.page import Figure
from misnash_pyomo.studies.timeline import Timeline, duration_curve
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.palette import BESIDE, COLORS, GREY, MAIN
from misnash_pyomo.support.wording import shortened

Series = Mapping[str, Floats]

MOST_POINTS = 9_000  # A year of hours is shown whole.
READABLE_POINTS = 800
_MOST_BARS = 15
_MOST_CURVE_POINTS = 1_000
_NUMBER = ",.5~r"
_GRID = "#E6EAEE"


def text(name: str) -> str:
    """A name as Plotly must be given it, since it reads tags and entities in all text."""
    return html.escape(name, quote=False)


def figure(traces: list[dict[str, Any]], height: int = 360, **layout: Any) -> Figure:
    for name in "xaxis", "yaxis":
        axis = {
            "automargin": True,
            "gridcolor": _GRID,
            "zerolinecolor": GREY,
            **layout.get(name, {}),
        }
        layout[name] = axis | {"title": {"text": axis.get("title", ""), "standoff": 8}}
    style = {
        "height": height,
        "margin": {"l": 8, "r": 12, "t": 28, "b": 8},
        "font": {"family": "system-ui, sans-serif", "size": 12},
        "legend": {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
    }
    return {"data": traces, "layout": style | layout}


def in_time(timeline: Timeline, draw: Callable[[Timeline], Figure]) -> dict[str, Figure]:
    """The views of a chart over time: means that the eye can follow, then all the detail."""
    axes = timeline.at_most(READABLE_POINTS), timeline.at_most(MOST_POINTS)
    return {axis.title: draw(axis) for axis in axes}


def lines(
    timeline: Timeline, series: Series, unit: str, colors: Sequence[str] = COLORS, **style: Any
) -> Figure:
    """`series` have one value for each period. `style` goes to each of Plotly's traces."""
    if timeline.times is None:
        x, kind = np.array([text(name) for name in timeline.names]), "category"
    else:
        x, kind = timeline.times[timeline.starts], "date"
    few = len(timeline) <= 24 and "stackgroup" not in style
    traces = [
        {
            "x": x, "y": timeline.means(values), "name": text(name),
            "mode": "lines+markers" if few else "lines", "marker": {"size": 5},
            "line": {"color": color, "width": 1 if len(timeline) > READABLE_POINTS else 1.8},
            **style,
        }
        for (name, values), color in zip(series.items(), cycle(colors))
    ]  # fmt: skip
    return figure(
        traces, xaxis={"type": kind, **({"tickangle": 0} if kind == "date" else {"nticks": 12})},
        yaxis={"title": unit, "hoverformat": _NUMBER},
        hovermode="x unified" if len(series) <= 12 else "closest", showlegend=True,
    )  # fmt: skip


def stack(timeline: Timeline, series: Series, unit: str, colors: Sequence[str]) -> Figure:
    drawn = lines(timeline, series, unit, colors, stackgroup="all")
    for trace in drawn["data"]:
        trace["fillcolor"], trace["line"]["width"] = trace["line"]["color"], 0
    return drawn


def duration_curves(
    series: Series, durations: Floats, unit: str, colors: Sequence[str] = COLORS
) -> Figure:
    traces = []
    for (name, values), color in zip(series.items(), cycle(colors)):
        x, y = duration_curve(values, durations)
        kept = np.unique(np.linspace(0, len(x) - 1, _MOST_CURVE_POINTS).round().astype(int))
        line = {"color": color, "shape": "hv", "width": 1.8}
        traces.append(
            {"x": x[kept], "y": y[kept], "name": text(name), "mode": "lines", "line": line}
        )
    return figure(
        traces, xaxis={"title": "% of the time at or above", "hoverformat": ".1f"},
        yaxis={"title": unit, "hoverformat": _NUMBER}, hovermode="x unified", showlegend=True,
    )  # fmt: skip


def with_level(drawn: Figure, level: float, axis: str = "y") -> Figure:
    """Add a dashed line across the chart."""
    across = "x" if axis == "y" else "y"
    drawn["layout"]["shapes"] = [
        {
            "type": "line", f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1,
            f"{axis}0": level, f"{axis}1": level,
            "line": {"dash": "dash", "width": 1.5, "color": GREY},
        }
    ]  # fmt: skip
    return drawn


def bars(names: Sequence[str], series: Series, unit: str, *, ranked: bool = True) -> Figure:
    """One series or two. If `ranked`, those of the largest size in the first, from the highest."""
    first = np.nan_to_num(next(iter(series.values())))
    shown = np.arange(len(names))
    if ranked:
        shown = np.sort(np.argsort(-np.abs(first), kind="stable")[:_MOST_BARS])
        shown = shown[np.argsort(-first[shown], kind="stable")]
    if len(shown) < len(names):
        unit += f": the {len(shown)} largest of {len(names):,}"
    places, chosen = list(range(len(shown))), [names[k] for k in shown.tolist()]
    traces = [
        {
            "type": "bar", "orientation": "h", "x": values[shown], "y": places, "name": text(name),
            "hovertext": np.array([text(name) for name in chosen]), "marker": {"color": color},
            "hovertemplate": f"%{{hovertext}}: %{{x:{_NUMBER}}}",
        }
        for (name, values), color in zip(series.items(), (MAIN, BESIDE), strict=False)
    ]  # fmt: skip
    ticks = [text(shortened(name)) + " " for name in chosen]
    return figure(
        traces, 120 + len(shown) * (12 + 12 * len(series)), xaxis={"title": unit},
        yaxis={"tickvals": places, "ticktext": ticks, "autorange": "reversed", "showgrid": False,
               "zeroline": False},
        showlegend=len(series) > 1,
    )  # fmt: skip


def curves(x: Sequence[float], series: Series, x_title: str, unit: str) -> Figure:
    """Each series against the values of an input."""
    order = np.argsort(x, kind="stable")
    traces = [
        {
            "x": np.array(x, float)[order], "y": values[order], "name": text(name),
            "mode": "lines+markers", "line": {"color": color},
        }
        for (name, values), color in zip(series.items(), cycle(COLORS))
    ]  # fmt: skip
    return figure(
        traces, xaxis={"title": text(x_title), "hoverformat": _NUMBER}, hovermode="x unified",
        yaxis={"title": unit, "hoverformat": _NUMBER}, showlegend=len(series) > 1,
    )  # fmt: skip
