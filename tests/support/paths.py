"""Where the sample, the public scenes and the installed command are."""

from __future__ import annotations

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "sample_data" / "scene.hdr"
TRUTH = ROOT / "sample_data" / "truth"

DATA = Path(os.environ.get("HSU_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
HSU = Path(sys.executable).with_name("hsu")
