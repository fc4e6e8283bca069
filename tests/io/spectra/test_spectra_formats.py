"""Spectra as instruments and archives write them."""

import itertools
import json
import struct
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hsu_cli
from hsu_cli import HsuError
from hsu_cli.io.containers.matlab import mat_variables
from hsu_cli.io.cube.controls import is_image
from tests.support.files import read_maps, read_run, write_envi

NM = np.arange(400.0, 2401, 25)
CURVE = (0.3 + 0.2 * np.sin(NM / 400)).round(4)


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def asd(values=CURVE, version=b"as8", taken=-1):
    header = bytearray(484)
    header[:7] = version + b"leaf"
    header[186] = taken != 0
    struct.pack_into("<ffB", header, 191, NM[0], 25, 0)
    struct.pack_into("<H", header, 204, len(NM))
    white = (NM * 7 * abs(taken)).astype("<f4")
    if version == b"ASD":
        return bytes(header) + values.astype("<f4").tobytes()
    between = struct.pack("<hddH", taken, 0, 0, 3) + b"dry"
    return bytes(header) + (values * white).astype("<f4").tobytes() + between + white.tobytes()


def sig(values=CURVE):
    head = "/*** Spectra Vista SIG Data ***/\nname= a.sig\ncomm= dry\ndata= \n"
    return head + lines("{:.1f}  900.00  1.00  {:.2f}", NM, 100 * values)


def sed(titles="Rad. (Ref.)\tRad. (Target)\tReflect. %", form="9.0\t1.0\t{:.2f}", gain=100):
    head = f"Comment: \nVersion: 2.3\nInstrument: PSR\nChannels: {len(NM)}\nData:\nWvl\t{titles}\n"
    return head + lines("{:.1f}\t" + form, NM, gain * CURVE)


def ecostress():
    head = "Name: Dry grass\nType: vegetation\nDescription: Cut in June,\n2 days old.\n"
    head += "X Units: Wavelength (micrometer)\nY Units:Reflectance (percentage)\n"
    head += f"Number of X Values: {len(NM)}\nAdditional Information: none\n\n"
    return head + lines(" {:.4f}\t{:.4f}", NM[::-1] / 1000, 100 * CURVE[::-1])


def splib():
    centres = " splib07b Record=9: Wavelengths ASD\n" + lines("{:.7e}", NM / 1000)
    Path("splib07b_Wavelengths_ASD_81_ch.txt").write_text(centres)
    return " splib07b Record=20: Gypsum HS333     ASDFRb AREF\n" + lines("{:.7e}", CURVE)


def profile():
    return {"x": (NM / 1000).tolist(), "xUnit": "μm", "y": CURVE.tolist()}


def geopackage():
    columns = np.array([["a"], ["roof"], [json.dumps(profile())]], object)
    pyogrio.raw.write(
        made := BytesIO(), None, columns, ["name", "cover", "profiles"], driver="GPKG"
    )
    return made.getvalue()


def datalib():
    names = np.array(["Wavelengths", "Resolution", "Channel", "Talc"])
    table = np.column_stack([NM / 1000, 0 * NM + 0.01, np.arange(len(NM)), CURVE])
    scipy.io.savemat("made.mat", {"datalib": table, "names": names})
    return Path("made.mat").read_bytes()


def row(*cells):
    return ",".join(map(str, cells)) + "\n"


# By file name: what makes its content, its spectrum's name, and some of its attributes.
FILES = {
    "a.asd": (asd, "a", {"comment": "leaf"}),
    "old.007": (lambda: asd(version=b"ASD"), "old", {}),
    "a.sig": (sig, "a", {"comm": "dry"}),
    "commas.sig": (lambda: sig().replace(".", ","), "commas", {}),
    "a.sed": (sed, "a", {"Instrument": "PSR"}),
    "unit.sed": (lambda: sed("Reflect. [1.0]", "{}", 1), "unit", {}),
    "counts.sed": (lambda: sed("DN (Ref.)\tDN (Target)", "5E+002\t{}", 500), "counts", {}),
    "eco.txt": (ecostress, "Dry grass", {"Type": "vegetation"}),
    "relab.asc": (
        lambda: f"  {len(NM)}\n" + lines("{} {} 0.01", NM, CURVE) + "\n 30 deg\n",
        "relab",
        {},
    ),
    "usgs.txt": (splib, "Gypsum HS333", {"purity": "b"}),
    "ecosis.csv": (
        lambda: (
            row("Cellulose", "species", "spectra", *NM, "year") + row(9, "", "oak", *CURVE, 2020)
        ),
        "oak",
        {"Cellulose": "9", "year": "2020"},
    ),
    "specchio.csv": (
        lambda: "Altitude,420\nFile Name,oak\nSite,Plot 1, north\n" + lines("{},{}", NM, CURVE),
        "oak",
        {"Site": "Plot 1, north"},
    ),
    "artmo.txt": (
        lambda: row(0, 0, *NM) + row(40, 0.5, *CURVE),
        "material_1",
        {"parameter 2": "0.5"},
    ),
    "named.csv": (
        lambda: "wavelength soil,wavelength_nm,um\n" + lines("{},{},{}", CURVE, NM, NM / 1000),
        "wavelength soil",
        {},
    ),
    "a.geojson": (
        lambda: json.dumps({"type": "Feature", "properties": {"name": "a", "p": profile()}}),
        "a",
        {},
    ),
    "a.gpkg": (geopackage, "a", {"cover": "roof"}),
    "a.mat": (datalib, "Talc", {}),
}
SAVES = {
    "as written": str.encode,
    "by Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "as UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
}


def write_format(name, save=str.encode):
    content = FILES[name][0]()
    Path(name).write_bytes(save(content) if isinstance(content, str) else content)
    return Path(name)


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_reflectance_its_name_and_its_attributes(hsu, name):
    for save in SAVES.values():
        spectra = hsu_cli.read_spectra(write_format(name, save))
        order = np.argsort(spectra.bands.wavelengths)
        np.testing.assert_allclose(spectra.bands.wavelengths[order], NM)
        np.testing.assert_allclose(spectra.values[order], CURVE[:, None], rtol=1e-6)
        assert spectra.names == (FILES[name][1],)
        assert all(spectra.attributes[key] == (value,) for key, value in FILES[name][2].items())
    assert "1 spectra x 81 bands" in hsu("info", name).out


def test_a_geopackage_is_a_library_even_beside_an_image_of_its_name(hsu):
    write_envi("a.hdr", np.tile(CURVE, (4, 5, 1)), wavelength=NM)
    assert not is_image(write_format("a.gpkg"))


def test_paired_columns_may_differ_in_grid_unit_and_length(hsu):
    rows = [[nm, value, nm / 1000 + 0.01, 0.5] for nm, value in zip(NM, CURVE, strict=True)]
    body = "".join(row(*cells[: 4 if index < 40 else 2]) for index, cells in enumerate(rows))
    Path("p.csv").write_text("wavelength soil,soil,Wavelength (um),tar\n" + body)
    spectra = hsu_cli.read_spectra("p.csv")
    centres = spectra.bands.wavelengths
    soil, tar = spectra.values.T
    assert spectra.names == ("soil", "tar")
    np.testing.assert_allclose(soil, np.interp(centres, NM, CURVE), rtol=1e-6)
    np.testing.assert_array_equal(tar, np.where((centres >= 410) & (centres <= 1385), 0.5, np.nan))


def test_a_folder_is_a_library_whose_sub_folders_are_classes(hsu):
    for name in ("grass", "soil"):
        Path("lib", name).mkdir(parents=True)
    Path("lib/grass/1.asd").write_bytes(asd())
    Path("lib/grass/2.sig").write_text(sig(1.02 * CURVE))
    Path("lib/soil/3.csv").write_text("nm,reflectance\n" + lines("{},{}", NM - 5, 0.6 - CURVE))
    Path("lib/soil/notes.txt").write_text("Cloudy after noon.")
    Path("lib/README.txt").write_text("Our spectra.")
    share = np.linspace(0, 1, 60).reshape(6, 10, 1)
    cube = share * CURVE + (1 - share) * (0.6 - CURVE)
    write_envi("s.hdr", cube[..., 2:-2], wavelength=NM[2:-2])
    messages = hsu("unmix s.hdr --endmembers lib --classes folder --method fcls -o out").err
    assert "1 file of lib" in messages
    assert np.abs(read_maps("out")[..., :1] - share).max() < 0.03
    assert len(read_run("out")["input"]["files"]) == 5
    assert hsu("info lib --json").json["names"] == ["1", "2", "3"]
    Path("lib/grass/1.asd").write_bytes(asd()[:600])
    assert "1.asd is a damaged" in hsu("info lib", status=2).err


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("a.asd", lambda: asd(taken=0), "no white reference"),
        ("a.sed", lambda: sed("DN (Target)", "{}"), "no column of reflectance"),
        ("a.sed", lambda: sed().rsplit("\n", 9)[0], "announces 81 values, but has 73"),
        ("a.txt", lambda: ecostress().rsplit("\n", 9)[0], "announces 81"),
        ("a.asc", lambda: "81\n" + lines("{} {}", NM[:9], CURVE[:9]), "announces 81"),
        ("a.txt", lambda: splib().rsplit("\n", 9)[0], "Wavelengths file of 73 channels"),
        ("a.sig", lambda: sig()[:-12], "line 85: expected 4 numbers"),
        ("a.csv", lambda: "nm,wavelength,a\n" + lines("{},{},1", NM, NM + 500), "two different"),
        ("a.json", lambda: '{"type": "Feature", "properties": {}}', "--samples"),
    ],
)
def test_what_is_no_whole_spectrum_is_refused(hsu, name, make, cause):
    content = make()
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(HsuError, match=cause):
        hsu_cli.read_spectra(name)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_cut_reordered_and_garbled_files_are_read_or_refused(hsu, name, data):
    content = write_format(name).read_bytes()
    at = data.draw(st.integers(0, min(len(content), 600)) | st.integers(0, len(content)))
    junk = data.draw(st.binary(max_size=4) | st.sampled_from([b"1e999", b"nan", b"\n\n", b"-"]))
    pieces = content.split(b"\n")
    damaged = (
        content[:at],
        content[:at] + junk + content[at + len(junk) :],
        b"\n".join([*data.draw(st.permutations(pieces[:12])), *pieces[12:]]),
    )
    Path(name).write_bytes(data.draw(st.sampled_from(damaged)))
    with suppress(HsuError):
        spectra = hsu_cli.read_spectra(name)
        assert spectra.values.shape == (len(spectra.bands), len(spectra.names))
        assert spectra.values.size < 10**6


def test_no_wrong_byte_in_a_mat_file_crashes_scipy(hsu):
    nested = {"names": np.array(["ab", "cd"], object), "s": {"x": np.arange(3), "t": "hi"}}
    scipy.io.savemat("a.mat", nested)
    content = Path("a.mat").read_bytes()
    refused = 0
    for at, byte in itertools.product(range(128, len(content)), [0, 1, 5, 8, 255]):
        Path("a.mat").write_bytes(content[:at] + bytes([byte]) + content[at + 1 :])
        try:
            mat_variables(Path("a.mat"))
        except HsuError:
            refused += 1
    assert refused > len(content)


@pytest.mark.parametrize("separator", "\t;,")
def test_blanks_in_names_and_titles_are_no_separators(hsu, separator):
    rows = [
        ["name", "class", "450.5 nm", "550.5 nm", "650.5 nm"],
        ["soil 1", "soil", "0.125", "0.225", "0.325"],
        ["soil 2", "soil", "0.135", "0.235", "0.335"],
        ["oak 1", "tree", "0.045", "0.125", "0.055"],
    ]
    Path("library.txt").write_text("\n".join(map(separator.join, rows)))
    spectra = hsu_cli.read_spectra("library.txt")
    assert spectra.names == ("soil 1", "soil 2", "oak 1")
    assert spectra.bands.wavelengths.tolist() == [450.5, 550.5, 650.5]
    assert spectra.values[:, 2].tolist() == [0.045, 0.125, 0.055]


def test_ecostress_that_says_percent_but_holds_fractions_or_transmittance(hsu):
    Path("all").mkdir()
    Path("all/plain.txt").write_text(text := ecostress())
    head = text.partition("\n\n")[0] + "\n\n"
    Path("all/small.txt").write_text(head + lines(" {:.4f}\t{:.6f}", NM / 1000, CURVE))
    Path("all/through.txt").write_text(text.replace("Reflectance", "Transmittance"))
    run = hsu("info all --json")
    assert len(run.json["names"]) == 2
    assert "1 file of transmittance" in run.err
    assert np.ptp(hsu_cli.read_spectra("all").values, axis=1).max() < 1e-3
    assert "Warning" in hsu("info all/through.txt").err


def test_a_resampled_usgs_folder(hsu):
    Path("gypsum.txt").write_text(text := splib().replace("ASDFRb", "ASDFRbbc"))
    Path("S07SNTL2_SRF_Band_1_Sentinel2.txt").write_text(text.replace("Gypsum", "Band 1"))
    spectra = hsu_cli.read_spectra(".")
    assert spectra.names == ("Gypsum HS333",)
    assert (spectra.attributes["spectrometer"], spectra.attributes["purity"]) == (
        ("ASDFR",),
        ("bbc",),
    )


def test_a_folder_gives_one_note_for_each_cause(hsu):
    Path("lib").mkdir()
    for name, scale in [("a", 1), ("b", 1), ("c", 1), ("d", 1000)]:
        Path(f"lib/{name}.csv").write_text("wl,value\n" + lines("{},{}", NM / scale, CURVE))
    nanometres, micrometres = (note.text for note in hsu_cli.read_spectra("lib").notes)
    assert all(fact in nanometres for fact in ("a.csv", "nanometres", "2 other files"))
    assert all(fact in micrometres for fact in ("d.csv", "micrometres"))
