from functools import partial

import numpy as np

from wattshed.reporting.figures import PanelGrid, add_boxes, include_zero, panel_figure, set_date_axis
from wattshed.reporting.page import picture_of


def plot_line(axes, values):
    axes.plot(values, color="red", label="Line")
    axes.set_title("A line")
    include_zero(axes)


def plot_dated_boxes(axes):
    first = np.datetime64("2024-01-01")
    days = first.astype(int) + np.arange(3)
    add_boxes(axes, left=days, right=days + 1, bottom=0, top=[5, 50, 500], colour="blue", label="Boxes")
    axes.set(title="Boxes", ylim=(0, 600), yticks=[0, 123])
    set_date_axis(axes, first, first + 2, max_ticks=3)


def test_a_refilled_grid_shows_nothing_of_its_earlier_panels():
    earlier = [plot_dated_boxes, partial(plot_line, values=[-900, 900])]
    panels = [partial(plot_line, values=[1, 2, 3]), plot_dated_boxes]
    grid = PanelGrid(2)
    picture_of(grid.fill(earlier))
    assert picture_of(grid.fill(panels)) == picture_of(panel_figure(panels))
