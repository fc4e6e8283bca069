"""The sample scene's values."""

from tests.support.files import read_maps, read_spectra
from tests.support.paths import SAMPLE, TRUTH

CUBE, SPECTRA = read_maps(SAMPLE.parent, "scene"), read_spectra(TRUTH)
NAMES = ["vegetation", "soil", "water", "concrete"]
