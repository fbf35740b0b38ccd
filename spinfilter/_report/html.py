"""The report: one HTML file that needs no network."""

import base64
import io
import os
from collections.abc import Iterable, Mapping

import jinja2
from numpy.typing import ArrayLike

from .. import __version__
from .._data.atomic import Target, same_file, writing
from .._data.errors import InputError
from .._reconstruct.results import Reconstruction
from .comparison import Comparison
from .figures import Panel, figure_of, panels
from .summary import Summary

_DOTS_AN_INCH = 150  # sharp enough in print


def write_report(
    target: Target,
    reconstruction: Reconstruction,
    *,
    title: str = "Attitude reconstruction",
    inputs: Iterable[str | os.PathLike[str]] = (),
    options: Mapping[str, object] | None = None,
    dated: bool | None = None,
    boresights: Mapping[str, ArrayLike] | None = None,
    comparison: Comparison | None = None,
) -> None:
    """Write the verdict, the passes, the spacecraft, the sensors and the plots as one HTML file.

    Args:
        target: A path or an open text file.
        inputs, options: The files and the settings to list, so that the run can be repeated.
        dated: Whether the times are Unix time. By default they are if there is an orbit.
        boresights: Directions in the body, by name. With an orbit, each gets a plot.
        comparison: From `compare`, to be told and drawn.
    """
    if not isinstance(reconstruction, Reconstruction):
        raise InputError(f"reconstruction must be a Reconstruction, not {reconstruction!r:.60}")
    if not isinstance(comparison, Comparison | None):
        raise InputError(f"comparison must be what compare returns, not {comparison!r:.60}")
    names = [
        os.fspath(path) for path in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    ]
    if isinstance(target, str | os.PathLike) and any(same_file(target, path) for path in names):
        raise InputError(f"{target} is the input, which is never overwritten")
    summary = Summary(reconstruction, dated, boresights, comparison)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("spinfilter._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("report.html").render(
        title=title,
        summary=summary,
        figures=[(panel, _image(panel)) for panel in panels(summary)],
        inputs=names,
        options=options or {},
        version=__version__,
    )
    with writing(target) as stream:
        # ASCII reads the same in whatever encoding an open file has.
        stream.write(page.encode("ascii", "xmlcharrefreplace").decode())


def _image(panel: Panel) -> str:
    """Return the panel as a PNG in Base64, whose size does not grow with the record."""
    figure_of(panel).savefig(data := io.BytesIO(), format="png", dpi=_DOTS_AN_INCH)
    return base64.b64encode(data.getvalue()).decode()
