"""Saves a plot as a small SVG that changes only when its figures do."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure


def save(figure: Figure, x_label: str, path: Path) -> None:
    figure.supxlabel(x_label)
    path.parent.mkdir(parents=True, exist_ok=True)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "spring"}):
        figure.savefig(path, metadata={"Date": None})
