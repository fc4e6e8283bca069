"""Materials get their names back from a library."""

import numpy as np

from tests.support.files import read_csv, read_maps, write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.sample import NAMES


def test_a_finer_library_names_the_materials_and_a_poor_match_does_not(hsu):
    hsu("simulate -r 3 --size 4x4x1000 -o fine")
    run = hsu("unmix", SAMPLE, "-r 4 --library fine/truth/endmembers.csv -o out --json")
    named = {material["name"]: material["matches"] for material in run.json["materials"]}
    (unnamed,) = set(named) - set(NAMES[:3])
    warnings = dict(zip(run.json["warning_codes"], run.json["warnings"], strict=True))
    assert unnamed in warnings["unnamed"]
    assert read_csv("out/endmembers.csv")[0][2:] == list(named)
    angles = [match["angle_degrees"] for match in named["soil"]]
    assert angles[0] < 0.5 < min(angles[1:])


def test_four_minerals_get_their_names_back(hsu, data):
    library = data / "libraries/usgs1995.hdr"
    header = library.read_text()
    names, centres = (
        header.split(f"{key} = {{")[1].split("}")[0].split(",") for key in ("names", "wavelength")
    )
    chosen = [17, 70, 232, 299]
    bands = slice(20, 210, 2)
    spectra = np.fromfile(library.with_suffix(".sli"), "<f4").reshape(498, 224)[chosen, bands]
    cube = read_maps(TRUTH) @ spectra
    noise = np.sqrt((cube**2).mean()) * 10 ** (-35 / 20)
    cube += np.random.default_rng(0).normal(0, noise, cube.shape)
    write_envi("s.hdr", cube, wavelength=centres[bands])
    hsu("unmix s.hdr -o out --library", library)
    assert set(read_csv("out/endmembers.csv")[0][2:]) == {names[index].strip() for index in chosen}
