"""The spectra that come with the package for `--cover`."""

import hashlib
from collections import Counter

from hsu_cli.io.spectra.cover_library import cover_library, earthlib_version


def test_the_spectra_of_land_are_those_that_release_0_3_0_took_from_earthlib():
    library = cover_library("class")
    counts = {"vegetation": 130, "dry vegetation": 47, "soil": 130, "built": 130, "water": 40}
    assert Counter(library.attributes["class"]) == counts
    land = library.values[:, : -counts["water"]]
    assert hashlib.sha256(land.astype("<f8").tobytes()).hexdigest()[:16] == "e40ccde8d3535da4"
    assert earthlib_version() == "1.1.0"
