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
_LINE = "#0072B2"
# Names from users' data are neither mathtext nor TeX.
_PLAIN_TEXT = {"parse_math": False, "usetex": False}
_MOST_LARGE = 4  # more panels than this are drawn small


def draw(panels: list[dict[str, Any]], title: str, ax: Any = None) -> Any:
    """On the given axes, one for each panel, or on a new pyplot figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != len(panels):
            raise DataError(f"this plot has {len(panels)} panel(s); pass as many axes, or none")
        for panel, each in zip(panels, axes, strict=True):
            _draw_panel(panel, each, len(panels) > _MOST_LARGE, is_alone=len(panels) == 1)
            _name_heights(panel, each)
        _add_legend(axes[0], axes[0])
        return axes[0].figure
    count = len(panels)
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    width, height = (5.6, 3.3) if count == 1 else (2.9, 2.7) if count <= _MOST_LARGE else (2.3, 1.9)
    figure = _pyplot().figure(figsize=(1 + width * columns, 1.2 + height * rows))
    heading = textwrap.fill(title, int(11 * figure.get_figwidth()))
    figure.suptitle(heading, y=1 - 0.12 / figure.get_figheight(), fontsize=10, **_PLAIN_TEXT)
    _fill(figure, panels, rows, columns, above=0.45 + 0.17 * heading.count("\n"))
    return figure


def as_svg(panel: dict[str, Any], is_small: bool = False) -> bytes:
    """One panel as an image, without pyplot, so that no window opens and no figure is kept.

    It is meant to be shown at its own size. A small one needs the `caption`.
    """
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    image = io.BytesIO()
    # Text stays text, for the browser's fonts; the salt and the date would vary between runs.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "pyvarcomp", "text.usetex": False}
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if is_small:
            figure = Figure(figsize=(2.7, 2.1))
            _draw_panel(panel, figure.add_axes((0.23, 0.3, 0.69, 0.66)), is_small=True)
        else:
            figure = Figure(figsize=(4.6, 3.6))
            _fill(figure, [panel], 1, 1, above=0.1)
        figure.savefig(image, format="svg", metadata={"Date": None})
    return image.getvalue()


def caption(panels: list[dict[str, Any]]) -> str:
    """What small panels leave out: the name of the heights, and the legend."""
    roles = {mark["role"] for panel in panels for mark in panel["marks"]}
    shapes = {"optimum": "star", "best found": "star", "fit": "ring"}
    key = (f" The {shapes[r]} is the {_STYLES[r]['label']}." for r in shapes if r in roles)
    return f"Height: {panels[0]['label']}.{''.join(key)}"


def _fill(figure: Any, panels: list[dict[str, Any]], rows: int, columns: int, above: float) -> None:
    """Margins are set in inches, since an automatic layout of many panels takes seconds."""
    width, height = figure.get_size_inches()
    above += 0.2 * (panels[0]["kind"] == "contour")
    left = 0.7 + 0.08 * len(f"{panels[0].get('limits', [0])[0]:.0f}") + 0.15 * (len(panels) > 1)
    below, between = 1.15 if len(panels) > 1 else 1.1, 0.75
    each = (height - above - below + between) / rows - between
    margins = {"left": left / width, "right": 1 - 0.25 / width, "wspace": 0.16}
    margins |= {"top": 1 - above / height, "bottom": below / height, "hspace": between / each}
    grid = figure.add_gridspec(rows, columns, **margins)
    for number, panel in enumerate(panels):
        ax = figure.add_subplot(grid[number], sharey=figure.axes[0] if number else None)
        _draw_panel(panel, ax, is_small=len(panels) > _MOST_LARGE, is_alone=len(panels) == 1)
        ax.tick_params(labelleft=number % columns == 0)
    if rows == 1:
        _name_heights(panels[0], figure.axes[0])
    else:
        figure.supylabel(panels[0]["label"], x=0.2 / width, fontsize=10)
    # Inside the axes, the legend's markers could be taken for data.
    _add_legend(
        figure, figure.axes[0], loc="lower center", ncols=4 if width > 5 else 2, frameon=False
    )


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


def _name_heights(panel: dict[str, Any], ax: Any) -> None:
    if panel["kind"] == "curve":
        ax.set_ylabel(panel["label"].replace(", ", ",\n"))


def _draw_panel(panel: dict[str, Any], ax: Any, is_small: bool, is_alone: bool = False) -> None:
    heights = np.array(panel["heights"], float)
    for axis, side in zip(panel["axes"], "xy", strict=False):
        _draw_axis(axis, ax, side, margin=0.04 * (panel["kind"] == "curve"))
        label = axis["label"] if is_alone else "\n".join(axis["lines"])
        size = min(9.5, 290 / max(map(len, axis["lines"]))) if is_small else 10
        getattr(ax, f"set_{side}label")(label, fontsize=size, **_PLAIN_TEXT)
    if panel["kind"] == "curve":
        ax.plot(panel["axes"][0]["values"], heights, color=_LINE)
        ax.set_ylim(*panel["limits"])
        ax.ticklabel_format(axis="y", useOffset=False, style="plain")
        ax.locator_params(axis="y", nbins=4 if is_small else 6, steps=[1, 2, 5, 10])
        ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
    else:
        _draw_contours(panel, heights, ax)
    ax.tick_params(labelsize=9 if is_small else 10)
    for mark in panel["marks"]:
        style = _STYLES[mark["role"]] | ({"markersize": 11} if is_small else {})
        place = [*mark["at"], mark["height"]][:2]
        ax.plot(*place, linestyle="", markeredgewidth=1.5, clip_on=False, **style)


def _draw_axis(axis: dict[str, Any], ax: Any, side: str, margin: float) -> None:
    if axis["linear_below"]:
        getattr(ax, f"set_{side}scale")("asinh", linear_width=axis["linear_below"])
    ax.minorticks_off()
    getattr(ax, f"set_{side}ticks")(axis["ticks"], [f"{tick:g}" for tick in axis["ticks"]])
    scale = getattr(ax, f"{side}axis").get_transform()
    low, high = scale.transform(np.array(axis["limits"]))
    ends = np.array([low, high]) + margin * (high - low) * np.array([-1, 1])
    getattr(ax, f"set_{side}lim")(*scale.inverted().transform(ends))


def _draw_contours(panel: dict[str, Any], heights: Any, ax: Any) -> None:
    ax.set_title(f"{panel['label']} above its lowest value", fontsize=10)
    if not np.isfinite(heights).any():
        return
    grid, levels = [axis["values"] for axis in panel["axes"]], panel["levels"]
    above = heights - np.nanmin(heights)
    shades = np.linspace(0.5, 0, len(levels) + 1)
    edges = [-1, *levels, max(np.nanmax(above), levels[-1]) + 1]
    ax.contourf(*grid, above, edges, colors=[(0, 0.45, 0.7, shade) for shade in shades])
    if reached := [level for level in levels if level < np.nanmax(above)]:
        lines = ax.contour(*grid, above, reached, colors="#004A75", linewidths=0.5)
        for label in ax.clabel(lines, fmt="+%g", fontsize=8):
            label.set_clip_on(True)
