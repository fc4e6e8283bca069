"""`report.html`: one page with everything in it, which works offline."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import imsave

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra
from hsu_cli.methods.library.matching import Match
from hsu_cli.methods.materials import Materials
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.report import style
from hsu_cli.report.figures import Preview, convergence_figure, rival_figure, spectrum_figure
from hsu_cli.version import __version__

_MOST_MEMBERS, _MOST_RIVALS = 60, 3


def render_page(
    preview: Preview,
    materials: Materials,
    matches: Sequence[Sequence[Match]],
    record: Mapping[str, Any],
    title: str,
) -> str:
    """Return the page's HTML."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("hsu_cli.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    spectra = preview.spectra
    count, heat = len(preview.maps), mpl.colormaps["magma"]
    present = preview.residual[np.isfinite(preview.residual)]
    # A residual that is only noise should look dark, not fill the scale.
    top = max(np.percentile(present, 99.5), 2.5 * np.median(present)) if present.any() else 1.0
    palette = (255 * to_rgba_array([style.colour(index) for index in range(count)])).round()
    deviations = preview.uncertainty if present.size else None
    with style.styled():
        sections = [
            {
                **material,
                "colour": style.colour(index),
                "map": _image(preview.map_picture(index)),
                "spectrum": _drawing(
                    _material_figure(materials, index, matches[index] if matches else ())
                ),
                "deviation": None
                if deviations is None
                else np.sqrt(np.nanmean(deviations[index] ** 2)),
            }
            for index, material in enumerate(record["materials"])
        ]
        rivals = _rivals(spectra, record["details"])
        more = _one_more(spectra, record["details"])
        convergence = (
            _drawing(convergence_figure(record["objective"])) if record["objective"] else None
        )
    return templates.get_template("page.html").render(
        title=title,
        run=record,
        version=__version__,
        bands=len(preview.spectra.bands),
        materials=sections,
        more=more,
        rivals=rivals,
        preview=preview,
        scene=_image(preview.picture(_stretched(preview.colours, spectra.bands.sees_colour))),
        dominant=_image(preview.picture(palette[np.nan_to_num(preview.maps).argmax(axis=0)])),
        residual=_image(preview.picture(heat(preview.residual / (top or 1), bytes=True))),
        uncertainty=None if deviations is None else _uncertainty(preview, deviations),
        residual_top=_figure(top, 2),
        rms=_figure(record["rms_residual"], 3),
        residual_scale=", ".join(to_hex(heat(share)) for share in np.linspace(0, 1, 9)),
        convergence=convergence,
    )


def _material_figure(materials: Materials, index: int, matches: Sequence[Match]) -> Figure:
    members = list(materials.members.spectra.T[materials.members.labels == index])
    some = members[:: len(members) // _MOST_MEMBERS + 1] if len(members) > 1 else []
    spectra = materials.spectra
    return spectrum_figure(spectra, spectra.values[:, index], index, some, matches)


def _uncertainty(preview: Preview, deviations: Array) -> dict[str, str]:
    """Picture the largest deviation in each pixel."""
    largest = deviations.max(axis=0)
    top = float(np.nanpercentile(largest, 99)) or 1.0
    picture = preview.picture(mpl.colormaps["magma"](largest / top, bytes=True))
    return {"map": _image(picture), "top": _figure(top, 2)}


def _rivals(spectra: Spectra, details: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Describe the spectra in which a rival answer differs most, if there is one."""
    if "rival" not in details:
        return []
    degrees, others = np.array(details["rival"]["degrees"]), np.array(details["rival"]["spectra"])
    apart = [n for n in np.argsort(-degrees)[:_MOST_RIVALS] if degrees[n] >= degrees.max() / 3]
    return [
        {
            "name": spectra.names[index],
            "degrees": degrees[index],
            "spectrum": _drawing(rival_figure(spectra, others[index], index)),
        }
        for index in apart
    ]


def _one_more(spectra: Spectra, details: Mapping[str, Any]) -> dict[str, Any] | None:
    """Describe the material that a larger R would add, if the solver looked for one."""
    if "one_more" not in details:
        return None
    values = np.array(details["one_more"]["spectrum"])
    angles = spectral_angles(spectra.values, values[:, None])[:, 0]
    return {
        "cover": details["one_more"]["cover"],
        "cut": 1 - details["misfit_with_one_more"],
        "nearest": spectra.names[int(angles.argmin())],
        "degrees": angles.min(),
        "spectrum": _drawing(spectrum_figure(spectra, values, len(spectra.names))),
    }


def _figure(value: float, digits: int) -> str:
    """Round to significant digits, but write 120 rather than 1.2e+02."""
    return format(float(format(value, f".{digits}g")), "g")


def _stretched(colours: Array, true: bool) -> Array:
    """Return three bands as RGBA bytes.

    `true` colours share one scale that starts at no light, since a scale each would change them.
    False ones mean nothing, so each is stretched between its 1st and 99th percentile.
    """
    rgba = np.full((*colours.shape[1:], 4), 255, np.uint8)
    present = colours[:, np.isfinite(colours).all(axis=0)]
    if not present.size:
        return rgba
    low, high = np.percentile(present, [1, 99], axis=1)
    if true:
        low, high = min(low.min(), 0), high.max()
    shares = (np.moveaxis(colours, 0, -1) - low) / np.where(high > low, high - low, 1)
    rgba[..., :3] = 255 * np.nan_to_num(shares).clip(0, 1) ** 0.75
    return rgba


def _image(rgba: Array) -> str:
    content = BytesIO()
    imsave(content, rgba, format="png", origin="upper")
    return _address(content)


def _drawing(figure: Figure) -> str:
    content = BytesIO()
    figure.savefig(content, format="png", dpi=190)
    figure.clear()
    return _address(content)


def _address(png: BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
