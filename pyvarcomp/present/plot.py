"""Draw a certificate's panels with matplotlib."""

import io
import math
import textwrap
import warnings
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
_CONTOURS = [0.25, 1, 2, 4, 8, 16, 32, 64, 128]
_LINE = "#0072B2"
# Names from users' data are neither mathtext nor TeX.
_PLAIN_TEXT = {"parse_math": False, "usetex": False}


def draw(panels: list[dict[str, Any]], title: str, ax: Any = None) -> Any:
    """On the given axes, one for each panel, or on a new pyplot figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != len(panels):
            raise DataError(f"this plot has {len(panels)} panel(s); pass as many axes, or none")
        for panel, each in zip(panels, axes, strict=True):
            _draw_panel(panel, each)
        _add_legend(axes[0], axes[0])
        return axes[0].figure
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = _pyplot().figure(figsize=(3 + 3.6 * columns, 1.4 + 3.1 * rows), layout="constrained")
    figure.suptitle(textwrap.fill(title, 40 + 40 * columns), fontsize=10, **_PLAIN_TEXT)
    _fill(figure, panels, rows, columns)
    return figure


def as_svg(panel: dict[str, Any]) -> bytes:
    """One panel as an image, without pyplot, so that no window opens and no figure is kept."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    image = io.BytesIO()
    # Text stays text, for the browser's fonts; the salt and the date would vary between runs.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "pyvarcomp", "text.usetex": False}
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(5, 3.8), layout="constrained")
        _fill(figure, [panel], 1, 1)
        figure.savefig(image, format="svg", metadata={"Date": None})
    return image.getvalue()


def _fill(figure: Any, panels: list[dict[str, Any]], rows: int, columns: int) -> None:
    for number, panel in enumerate(panels, 1):
        _draw_panel(panel, figure.add_subplot(rows, columns, number))
    # Inside the axes, the legend's markers could be taken for data.
    _add_legend(figure, figure.axes[0], loc="outside lower center", ncols=4, frameon=False)


def _add_legend(owner: Any, ax: Any, **layout: Any) -> None:
    handles, labels = ax.get_legend_handles_labels()
    by_label = dict(zip(labels, handles, strict=True))
    if shown := list(dict.fromkeys(s["label"] for s in _STYLES.values() if s["label"] in labels)):
        style = {"fontsize": 9, "markerscale": 0.8, "handletextpad": 0.2, "columnspacing": 0.8}
        owner.legend([by_label[label] for label in shown], shown, **style, **layout)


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
        getattr(ax, f"set_{side}label")(axis["label"], **_PLAIN_TEXT)
        ticks = _ticks(axis["linear_below"], axis["values"][-1])
        getattr(ax, f"set_{side}ticks")(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    if panel["kind"] == "curve":
        ax.plot(panel["axes"][0]["values"], heights, color=_LINE)
        ax.set_ylabel(panel["label"].replace(", ", ",\n"))
        ax.ticklabel_format(axis="y", useOffset=False, style="plain")
        _zoom_on_marks(ax, heights, [mark["height"] for mark in panel["marks"]])
    else:
        _draw_contours(panel, heights, ax)
    for mark in panel["marks"]:
        place = [*mark["at"], mark["height"]][:2]
        ax.plot(*place, linestyle="", markeredgewidth=1.5, clip_on=False, **_STYLES[mark["role"]])


def _draw_contours(panel: dict[str, Any], heights: Any, ax: Any) -> None:
    ax.set_title(f"{panel['label']} above its lowest value", fontsize=9)
    if not np.isfinite(heights).any():
        return
    grid, lowest = [axis["values"] for axis in panel["axes"]], np.nanmin(heights)
    above = heights - lowest
    # Doubling levels would step over the basin of a fit that is far above the optimum.
    gaps = [mark["height"] - lowest for mark in panel["marks"]]
    basins = [math.ceil(gap + rise) for gap in gaps if gap > 4 for rise in (0.5, 3)]
    levels = sorted({*_CONTOURS, *basins})
    shades = np.linspace(0.5, 0, len(levels) + 1)
    edges = [-1, *levels, max(np.nanmax(above), levels[-1]) + 1]
    ax.contourf(*grid, above, edges, colors=[(0, 0.45, 0.7, shade) for shade in shades])
    if reached := [level for level in levels if level < np.nanmax(above)]:
        lines = ax.contour(*grid, above, reached, colors="#004A75", linewidths=0.5)
        for label in ax.clabel(lines, fmt="+%g", fontsize=8):
            label.set_clip_on(True)


def _ticks(linear_below: float, largest: float) -> list[float]:
    """0 and round numbers, far enough apart on the asinh scale for their labels.

    >>> _ticks(0.25, 12)
    [0.0, 0.3, 1.0, 3.0, 10.0]
    """
    reach = math.asinh(largest / linear_below)
    powers = range(math.floor(math.log10(linear_below)), math.floor(math.log10(largest)) + 1)
    ticks, last = [0.0], 0.0
    for tick in (float(f"{d}e{p}") for p in powers for d in ((1, 3) if reach < 8 else (1,))):
        place = math.asinh(tick / linear_below) / reach
        if last + 0.125 <= place <= 1:
            ticks.append(tick)
            last = place
    return ticks


def _zoom_on_marks(ax: Any, heights: Any, marked: list[float]) -> None:
    """The ends of a curve can be far higher than the differences that matter."""
    if not np.isfinite(heights).any():
        return
    low, high = min([np.nanmin(heights), *marked]), max([np.nanmax(heights), *marked])
    if high - low < 1e-3:  # flat: do not magnify rounding errors
        ax.set_ylim(low - 1, low + 1)
    elif marked:
        high = min(high, low + max(1.8 * (max(marked) - low), 15))
        ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
