"""Draws every measured gap beside its floor."""

import matplotlib as mpl
from matplotlib.figure import Figure


def draw(panels, path):
    """`panels` maps a title to its series."""
    heights = [len(found) + 2 for found in panels.values()]
    figure = Figure(figsize=(8, 0.6 + 0.26 * sum(heights)), layout="constrained")
    column = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, found) in zip(column, panels.items(), strict=True):
        for row, series in enumerate(found):
            colour = "tab:orange" if series.floor_ms is None else "tab:blue"
            axes.barh(row, series.median_ms, color=colour, alpha=0.4)
            axes.plot(series.gaps_ms, [row] * len(series.gaps_ms), ".", color=colour, markersize=4)
            if series.floor_ms is not None:
                axes.plot(series.floor_ms, row, "|", color="black", markersize=13)
        axes.set_yticks(range(len(found)), [f"{each.who}: {each.fault}" for each in found])
        axes.set_title(title, loc="left", fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
        axes.invert_yaxis()
    column[-1].set_xlabel("gap in ms (bar: median; dots: handovers; black line: floor)")
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bench"}):
        figure.savefig(path, metadata={"Date": None})
