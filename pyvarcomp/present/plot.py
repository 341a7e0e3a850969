"""Draw a certificate's panels with matplotlib."""

import io
import math
import textwrap
from typing import Any

import numpy as np

from pyvarcomp.errors import DataError, MissingDependencyError

_BEST = {"marker": "*", "markersize": 15, "color": "#009E73", "zorder": 4}
_STYLES: dict[str, dict[str, Any]] = {
    "optimum": _BEST | {"label": "global optimum"},
    "best found": _BEST | {"label": "best point found"},
    "fit": {
        "marker": "o",
        "markersize": 15,
        "color": "#D55E00",
        "fillstyle": "none",
        "label": "fit",
    },
    "minimum": {"marker": "v", "color": "#333333", "label": "local minimum"},
    "maximum": {"marker": "^", "color": "#999999", "label": "local maximum"},
    "inflection": {"marker": "s", "color": "#999999", "label": "level point"},
}
_CONTOURS = [0.25, 1, 2, 4, 8, 16, 32, 64, 128, 256]


def draw(panels: list[dict[str, Any]], title: str, ax: Any = None, figure: Any = None) -> Any:
    """On the given axes, one for each panel; or on the given figure; or on a new pyplot one."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != len(panels):
            raise DataError(f"this plot has {len(panels)} panel(s); pass as many axes, or none")
        figure = axes[0].figure
    else:
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
        rows = math.ceil(len(panels) / columns)
        figure = figure or _pyplot().figure()
        figure.set_size_inches(3 + 3.6 * columns, 1.2 + 3.1 * rows)
        figure.set_layout_engine("constrained")
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(panels))]
        figure.suptitle(textwrap.fill(title, 40 + 40 * columns), fontsize=10, parse_math=False)
    for panel, each in zip(panels, axes, strict=True):
        _draw_panel(panel, each)
    handles = dict(zip(*reversed(axes[0].get_legend_handles_labels()), strict=True))
    if handles:
        axes[0].legend(handles.values(), handles.keys(), fontsize=9, markerscale=0.8)
    return figure


def as_svg(panel: dict[str, Any]) -> bytes:
    """One panel as an image, without pyplot, so that no window opens and no figure is kept."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    image = io.BytesIO()
    # Text stays text, for the browser's fonts; the salt and the date would vary between runs.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "pyvarcomp"}):
        figure = Figure(figsize=(5, 3.7), layout="constrained")
        draw([panel], "", figure.add_subplot())
        figure.savefig(image, format="svg", metadata={"Date": None})
    return image.getvalue()


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise MissingDependencyError(
            "plots need matplotlib, the `plot` extra: run `pip install matplotlib`"
        ) from error
    return pyplot


def _draw_panel(panel: dict[str, Any], ax: Any) -> None:
    heights = np.array(panel["heights"], float)
    for axis, side in zip(panel["axes"], "xy", strict=False):
        getattr(ax, f"set_{side}scale")("asinh", linear_width=axis["linear_below"])
        getattr(ax, f"set_{side}label")(axis["label"], parse_math=False)
        ticks = _ticks(axis["linear_below"], axis["values"][-1])
        getattr(ax, f"set_{side}ticks")(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    if panel["kind"] == "curve":
        ax.plot(panel["axes"][0]["values"], heights, color="#0072B2")
        ax.set_ylabel(panel["label"].replace(", ", ",\n"))
        ax.ticklabel_format(axis="y", useOffset=False, style="plain")
        _zoom_on_marks(ax, heights, [mark["height"] for mark in panel["marks"]])
    else:
        grid = [axis["values"] for axis in panel["axes"]]
        lines = ax.contour(
            *grid, heights - np.nanmin(heights), _CONTOURS, colors="#0072B2", linewidths=0.8
        )
        ax.clabel(lines, fmt="+%g", fontsize=8)
        ax.set_title(f"{panel['label']} above its lowest value", fontsize=9)
    for mark in panel["marks"]:
        place = [*mark["at"], mark["height"]][:2]
        ax.plot(*place, linestyle="", markeredgewidth=1.5, clip_on=False, **_STYLES[mark["role"]])


def _ticks(linear_below: float, largest: float) -> list[float]:
    first, last = math.ceil(math.log10(linear_below)), math.floor(math.log10(largest))
    ticks = [10.0**power for power in range(first, last + 1, 1 + (last - first) // 6)]
    if len(ticks) < 3:
        ticks = sorted(t for tick in ticks for t in (tick * 0.3, tick, tick * 3))
    return [0.0, *sorted({float(f"{t:.3g}") for t in ticks if linear_below <= t <= largest})]


def _zoom_on_marks(ax: Any, heights: Any, marked: list[float]) -> None:
    """The ends of a curve can be far higher than the differences that matter."""
    if marked and np.isfinite(heights).any():
        low, spread = min(np.nanmin(heights), *marked), max(marked) - min(marked)
        reach = 1.8 * spread if spread > 1e-3 else 20
        high = max(min(np.nanmax(heights), low + reach), *marked, low + 1e-3)
        ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
