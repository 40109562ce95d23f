"""A figure that shows itself in a notebook."""

from io import BytesIO

import matplotlib.figure


class Figure(matplotlib.figure.Figure):
    """Jupyter learns to show a figure only when pyplot starts, and these are made without it.

    Once it has, its own way goes before this one, so the picture is never shown twice.
    """

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := BytesIO(), format="png", dpi="figure")
        return buffer.getvalue()
