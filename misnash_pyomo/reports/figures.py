"""The interactive charts of a report, as Plotly's JSON, each with the columns of its CSV file."""

import html
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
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
_LABEL_LETTERS, _LABEL_LINES = 18, 3
NUMBER = ",.5~r"  # Never 1µ or 1k, which a reader would take for a unit.
_GRID = "#E6EAEE"


def text(name: str) -> str:
    """A name as Plotly must be given it, since it reads tags and entities in all text."""
    return html.escape(name, quote=False)


def wrapped(name: str, letters: int = _LABEL_LETTERS) -> str:
    """A name on a few short lines. Only a very long one is cut."""
    lines = textwrap.wrap(shortened(name, letters * _LABEL_LINES), letters)
    return "<br>".join(map(text, lines))


def figure(
    traces: list[dict[str, Any]],
    columns: Iterable[tuple[str, Any]],
    height: int = 340,
    **layout: Any,
) -> Figure:
    for name in "xaxis", "yaxis":
        axis = {
            "automargin": True,
            "gridcolor": _GRID,
            "zerolinecolor": GREY,
            **layout.get(name, {}),
        }
        if axis.get("type", "linear") == "linear":
            axis = {"tickformat": NUMBER, "hoverformat": NUMBER} | axis
        layout[name] = axis | {"title": {"text": wrapped(axis.get("title", ""), 42), "standoff": 8}}
    style = {
        "height": height,
        "margin": {"l": 8, "r": 16, "t": 28, "b": 8},
        "font": {"family": "system-ui, sans-serif", "size": 12},
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1},
    }
    return {"data": traces, "layout": style | layout, "columns": list(columns)}


def in_time(timeline: Timeline, draw: Callable[[Timeline], Figure]) -> dict[str, Figure]:
    """The views of a chart over time: means that the eye can follow, then all the detail."""
    axes = timeline.at_most(READABLE_POINTS), timeline.at_most(MOST_POINTS)
    return {axis.title.lower(): draw(axis) for axis in axes}


def _time_axis(timeline: Timeline) -> tuple[Any, dict[str, Any]]:
    if timeline.times is None:
        return np.array([text(name) for name in timeline.names]), {"type": "category", "nticks": 12}
    return timeline.times[timeline.starts], {"type": "date", "tickangle": 0}


def lines(
    timeline: Timeline, series: Series, unit: str, colors: Sequence[str] = COLORS, **style: Any
) -> Figure:
    """`series` have one value for each period. `style` goes to each of Plotly's traces."""
    x, axis = _time_axis(timeline)
    few = len(timeline) <= 24 and "stackgroup" not in style
    means = {name: timeline.means(values) for name, values in series.items()}
    traces = [
        {
            "x": x, "y": values, "name": text(shortened(name, 44)),
            "mode": "lines+markers" if few else "lines", "marker": {"size": 5},
            "line": {"color": color, "width": 1 if len(timeline) > READABLE_POINTS else 1.8},
            **style,
        }
        for (name, values), color in zip(means.items(), cycle(colors))
    ]  # fmt: skip
    if "stackgroup" not in style and (band := timeline.spread(next(iter(series.values())))):
        edge = {"x": x, "mode": "lines", "line": {"width": 0}, "legendgroup": "band"}
        filled = {"fill": "tonexty", "fillcolor": "rgba(47,75,102,0.15)"}
        traces.append(edge | {"y": band[0], "name": "lowest scenario", "showlegend": False})
        traces.append(edge | filled | {"y": band[1], "name": "range of the scenarios"})
        means |= {"lowest scenario": band[0], "highest scenario": band[1]}
    return figure(
        traces, [("period", np.array(timeline.names)), *means.items()], xaxis=axis,
        yaxis={"title": unit}, hovermode="x unified" if len(series) <= 12 else "closest",
        showlegend=True,
    )  # fmt: skip


def stack(timeline: Timeline, series: Series, unit: str, colors: Sequence[str]) -> Figure:
    drawn = lines(timeline, series, unit, colors, stackgroup="all")
    for trace in drawn["data"]:
        trace["fillcolor"], trace["line"]["width"] = trace["line"]["color"], 0
    return drawn


def heat_map(timeline: Timeline, names: Sequence[str], values: Floats, unit: str) -> Figure:
    """`values` are periods by names."""
    (x, axis), rows = _time_axis(timeline), list(np.ascontiguousarray(timeline.means(values).T))
    ticks = list(range(0, len(names), -(-len(names) // 25)))
    trace = {
        "type": "heatmap", "x": x, "y": list(range(len(names))), "z": rows,
        "hovertemplate": f"%{{x}}: %{{z:{NUMBER}}}<extra></extra>",
        **color_range(np.array(rows), "z"),
        "colorbar": color_bar(unit) | {"y": 1.02, "yanchor": "bottom"},
    }  # fmt: skip
    labels = [text(shortened(names[k], _LABEL_LETTERS)) + " " for k in ticks]
    return figure(
        [trace], [("period", np.array(timeline.names)), *zip(names, rows, strict=True)],
        150 + 16 * max(len(ticks), 5), xaxis=axis | {"showgrid": False},
        yaxis={"tickvals": ticks, "ticktext": labels, "autorange": "reversed", "showgrid": False,
               "zeroline": False},
    )  # fmt: skip


def color_range(values: Floats, prefix: str, *, signed: bool = False) -> dict[str, Any]:
    """Without a least range, rounding among equal values would take all the colours."""
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    reach = float(np.abs(known).max()) or 1.0
    if signed:
        blue_to_red = [[0, "#2166AC"], [0.5, "#F7F7F7"], [1, "#B2182B"]]
        return {f"{prefix}min": -reach, f"{prefix}max": reach, "colorscale": blue_to_red}
    spare = max(0.02 * reach - float(np.ptp(known)), 0) / 2
    ends = {f"{prefix}min": float(known.min()) - spare, f"{prefix}max": float(known.max()) + spare}
    return ends | {"colorscale": "Viridis"}


def color_bar(title: str) -> dict[str, Any]:
    return {
        "title": {"text": text(title), "side": "top"}, "orientation": "h", "thickness": 10,
        "len": 0.8, "outlinewidth": 0, "nticks": 5, "tickformat": NUMBER, "tickangle": 0,
    }  # fmt: skip


def duration_curves(
    series: Series, durations: Floats, unit: str, colors: Sequence[str] = COLORS
) -> Figure:
    traces, columns = [], []
    for (name, values), color in zip(series.items(), cycle(colors)):
        x, y = duration_curve(values, durations)
        kept = np.unique(np.linspace(0, len(x) - 1, _MOST_CURVE_POINTS).round().astype(int))
        line, label = {"color": color, "shape": "hv", "width": 1.8}, text(shortened(name, 44))
        traces.append({"x": x[kept], "y": y[kept], "name": label, "mode": "lines", "line": line})
        columns += [(f"% of the time, {name}", x[kept]), (name, y[kept])]
    return figure(
        traces, columns, xaxis={"title": "% of the time at or above", "hoverformat": ".1f"},
        yaxis={"title": unit}, hovermode="x unified", showlegend=True,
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


def on_one_scale(views: Mapping[str, Figure], axis: str) -> dict[str, Figure]:
    """Give the cases of a chart one range, so that a small change looks small."""
    traces = [trace for view in views.values() for trace in view["data"]]
    values = np.concatenate([np.zeros(1), *(trace[axis] for trace in traces)])
    values = (
        values[np.isfinite(values)][int(traces[0].get("type") != "bar") :] if traces else values
    )
    if len(views) > 1 and len(values) and (spare := 0.04 * float(np.ptp(values))):
        low, high = float(values.min()), float(values.max())
        for view in views.values():
            view["layout"][f"{axis}axis"]["range"] = [low - spare * bool(low), high + spare]
    return dict(views)


def bars(
    names: Sequence[str],
    series: Series,
    unit: str,
    *,
    ranked: bool = True,
    colors: Sequence[str] = (MAIN, BESIDE),
) -> Figure:
    """If `ranked`, those of the largest size in the first series, from the highest."""
    first = np.nan_to_num(next(iter(series.values())))
    shown, title = np.arange(len(names)), unit
    if ranked:
        shown = np.sort(np.argsort(-np.abs(first), kind="stable")[:_MOST_BARS])
        shown = shown[np.argsort(-first[shown], kind="stable")]
    if len(shown) < len(names):
        title += f": the {len(shown)} largest of {len(names):,}"
    places, chosen = list(range(len(shown))), [names[k] for k in shown.tolist()]
    traces = [
        {
            "type": "bar", "orientation": "h", "x": values[shown], "y": places,
            "name": text(shortened(name, 44)), "marker": {"color": color},
            "hovertext": np.array([text(name) for name in chosen]),
            "hovertemplate": f"%{{hovertext}}: %{{x:{NUMBER}}}",
        }
        for (name, values), color in zip(series.items(), cycle(colors))
    ]  # fmt: skip
    ticks = [wrapped(name) for name in chosen]
    row = max(12 + 9 * len(series), *(20 + 15 * tick.count("<br>") for tick in ticks), 0)
    return figure(
        traces, [("name", np.array(names)), *series.items()], 110 + len(shown) * row,
        xaxis={"title": title, "nticks": 5, "tickangle": 0},
        yaxis={"tickvals": places, "ticktext": ticks, "autorange": "reversed", "showgrid": False,
               "zeroline": False, "ticks": "outside", "ticklen": 4, "tickcolor": "white"},
        showlegend=len(series) > 1,
    )  # fmt: skip


def curves(x: Floats, series: Series, x_title: str, unit: str) -> Figure:
    """Each series against the values of an input."""
    order = np.argsort(x, kind="stable")
    traces = [
        {
            "x": x[order], "y": values[order], "name": text(shortened(name, 44)),
            "mode": "lines+markers", "line": {"color": color},
        }
        for (name, values), color in zip(series.items(), cycle(COLORS))
    ]  # fmt: skip
    return figure(
        traces, [(x_title, x), *series.items()], xaxis={"title": x_title}, hovermode="x unified",
        yaxis={"title": unit}, showlegend=len(series) > 1,
    )  # fmt: skip
