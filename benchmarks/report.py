"""What the report costs: its time on the sample, and its size on scenes of noise."""

from __future__ import annotations

from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import Targets, print_table
from tests.support.measure import measure
from tests.support.paths import HSU

SAMPLE = Path(__file__).parents[1] / "sample_data" / "scene.hdr"
SIZES = (440, 440, 60), (1320, 1320, 20), (155, 155, 170), (9000, 60, 100), (60, 60, 2400)


def megabytes(folder: Path, size: tuple[int, int, int]) -> float:
    """Map 12 materials with random fractions, which no compression shrinks."""
    rng = np.random.default_rng(0)
    spectra = rng.random((size[2], 12), "f4")
    cube = rng.dirichlet(np.ones(12), size[:2]).astype("f4") @ spectra.T
    np.save(folder / "cube.npy", cube + 0.01 * rng.standard_normal(size, "f4"))
    np.savetxt(folder / "spectra.csv", spectra, delimiter=",")
    given = "--band-axis", 2, "--endmembers", folder / "spectra.csv"
    measure(HSU, "unmix", folder / "cube.npy", *given, "-o", folder / "out", "--overwrite")
    return (folder / "out/report.html").stat().st_size / 1e6


def main() -> None:
    targets = Targets()
    with TemporaryDirectory() as scratch:
        run = HSU, "unmix", SAMPLE, "-o", Path(scratch, "sample"), "--overwrite"
        pairs = [(measure(*run)[0], measure(*run, "--no-report")[0]) for _ in range(9)]
        largest = max(megabytes(Path(scratch), size) for size in SIZES)
    ratio = median(full / bare for full, bare in pairs)
    print_table(
        ["The report", "Measured", "Target"],
        [
            [
                "The sample's run, over one without it",
                ratio,
                f"2: {targets.check('time', ratio <= 2)}",
            ],
            ["The largest page, MB", largest, f"12: {targets.check('size', largest < 12)}"],
        ],
    )
    targets.finish()


if __name__ == "__main__":
    main()
