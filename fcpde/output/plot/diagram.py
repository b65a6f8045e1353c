"""A figure with one pair of axes, for a neutral curve or a branch."""

from matplotlib.axes import Axes

from fcpde.output.plot.figure import TEXT, Picture, literal, new_figure

WIDTH = 5.2
HEIGHT = 3.6


def new_diagram(horizontal: str, vertical: str) -> tuple[Picture, Axes]:
    figure = new_figure(WIDTH, HEIGHT, "constrained")
    axes = figure.add_subplot(axisbelow=True)
    axes.set_xlabel(literal(horizontal, WIDTH - 1), fontsize=12, **TEXT)
    axes.set_ylabel(literal(vertical, HEIGHT - 1), fontsize=12, **TEXT)
    axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    axes.grid(color="0.92")
    return figure, axes


def add_legend(axes: Axes) -> None:
    """Of the labels that lines have, each once."""
    handles, labels = axes.get_legend_handles_labels()
    lines = dict(zip(labels, handles, strict=True))
    if lines:
        for text in axes.legend(lines.values(), map(literal, lines)).get_texts():
            text.set(**TEXT)
