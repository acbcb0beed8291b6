"""Where devices would save most."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tieline.analysis.figures import style
from tieline.analysis.figures.data import NothingToDraw
from tieline.analysis.finding.tables import site_title

_PLACES = 8


def site_savings(sites: pd.DataFrame) -> Figure:
    """From the table of `tieline.site`: each device's best places, as screened and as simulated."""
    worth_showing = (sites["screened"] > 0) | sites["rank"].notna() | ~sites["device"].duplicated()
    devices = [own.head(_PLACES) for _, own in sites[worth_showing].groupby("device", sort=False)]
    if not devices:
        raise NothingToDraw("no device was sited")
    columns, rows = min(len(devices), 2), (len(devices) + 1) // 2
    figure = style.new_figure(1.0 + 2.3 * rows, "Where a new device would save most")
    panels = style.panels(figure, rows, columns)
    for axes, own in zip(panels, devices, strict=False):
        row = np.arange(len(own))
        saving, low, high = (own[name].to_numpy(np.float64) for name in ("saving", "low", "high"))
        bars = axes.barh(row, own["screened"], 0.62, color=style.BLANK)
        (dots,) = axes.plot(saving, row, "o", color="#0072B2", markersize=5)
        axes.hlines(row, low, high, color="#0072B2", linewidth=2)
        style.name_rows(axes, list(own["kind"] + " " + own["place"]))
        axes.set_ylim(max(map(len, devices)) - 0.5, -0.5)
        style.describe(axes, style.label(site_title(own), 48), "Social cost saved per hour", grid="x")
    for spare in panels[len(devices) :]:
        spare.set_axis_off()
    names = ["Screened from prices", "Simulated, with its 95% interval"]
    figure.legend([bars[0], dots], names, loc="outside lower center", ncols=2, frameon=False, fontsize=style.TEXT)
    return figure
