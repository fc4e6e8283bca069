"""Filling a page's template. Whatever is put into one is escaped."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from hsu_cli.report.paths import with_tilde, without_folders
from hsu_cli.version import __version__

_PACKAGE = Path(__file__).parent
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_PACKAGE / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
# A page may be passed on, so every message and command in one goes through these.
_TEMPLATES.filters |= {"without_folders": without_folders, "with_tilde": with_tilde}


def write_page(path: Path, template: str, scripts: Sequence[str] = (), **values: Any) -> None:
    """Write a page as one file, with the styles and these scripts in it.

    Its content security policy has the scripts' digest, so the browser runs no other script.
    """
    code = "\n".join((_PACKAGE / "scripts" / name).read_text(encoding="utf-8") for name in scripts)
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
    styles = (_PACKAGE / "templates" / "style.css").read_text(encoding="utf-8")
    page = _TEMPLATES.get_template(template).render(
        version=__version__,
        script=Markup(code),
        script_digest=digest,
        styles=Markup(styles),
        **values,
    )
    path.write_text(page, encoding="utf-8", errors="replace")
