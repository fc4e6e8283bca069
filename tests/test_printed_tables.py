"""Every printed table has, under each title, what --json has under that title's key."""

import re

import pytest

from hsu_cli import api
from hsu_cli.commands.app import command_line
from tests.support.files import write_reference
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import MAPS
from tests.support.sample import SPECTRA

LIBRARY = SAMPLE.with_name("library.csv")


@pytest.fixture
def both_ways(hsu, monkeypatch):
    """Return a function that prints one answer both ways, so that even the seconds are equal."""
    hsu("init-spa", SAMPLE, "-r 3 -o three")

    def run(*words):
        name = {"unmix": "unmix_to_folder"}.get(words[0], words[0].replace("-", "_"))
        function = getattr(api, name)
        answers = []

        def answer_once(*arguments, **keywords):
            if not answers:
                answers.append(function(*arguments, **keywords))
            return answers[0]

        with monkeypatch.context() as patch:
            patch.setattr(api, name, answer_once)
            lines = hsu(*words).out.partition("\n\n95% intervals")[0].splitlines()
            answer = hsu(*words, "--json").json
        return [re.split(r" {2,}", line.strip()) for line in lines], answer

    return run


def assert_shows(cell, value):
    """Check a cell against a value, to the digits that it has."""
    if value is None or isinstance(value, str):
        assert cell == ("-" if value is None else value)
    else:
        digits, _, exponent = cell.partition("e")
        last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        assert abs(float(cell) - value) <= 0.501 * last_place


def assert_table(lines, rows):
    """Check a table against rows that have a value for each of its titles."""
    titles, *body = lines
    for cells, row in zip(body, rows, strict=True):
        for title, cell in zip(titles, cells, strict=True):
            assert_shows(cell, row[title])


def retitled(row, keys_by_title):
    return {title: row.get(key) for title, key in keys_by_title.items()}


def test_no_command_is_forgotten():
    checked = {words[0] for words in RESULT_COMMANDS}
    checked |= {"evaluate", "compare", "stats", "change", "info", "estimate-r"}
    commands = command_line().commands.items()
    with_json = {name for name, cmd in commands if any("--json" in p.opts for p in cmd.params)}
    assert with_json == checked


RESULT_COMMANDS = [
    ("unmix", SAMPLE, "-r 4 --library", LIBRARY),
    ("init-spa", SAMPLE, "-r 4"),
    ("edit", "three --merge 1,2=both"),
    ("apply", "three", SAMPLE, "--window 10:,5:"),
    ("rerun", "three"),
]


@pytest.mark.parametrize("words", RESULT_COMMANDS, ids=lambda words: words[0])
def test_the_materials_of_a_result(both_ways, words):
    lines, record = both_ways(*words, "-o out")
    keys = {"material": "name", "instability (degrees)": "movement_degrees"}
    keys |= {"row": "row", "col": "col"}
    match_keys = {"best match": "name", "angle (degrees)": "angle_degrees"}
    rows = [
        {**retitled(material, keys), "cover %": 100 * material["cover"]}
        | retitled((material.get("matches") or [{}])[0], match_keys)
        for material in record["materials"]
    ]
    assert_table(lines, rows)


def test_the_scenes_of_a_batch(both_ways):
    lines, answer = both_ways("apply", "three", SAMPLE, SAMPLE.with_name("enmap"), "-o out")
    rows = [
        scene | {f"{key[6:]} %": 100 * scene[key] for key in scene if key.startswith("cover ")}
        for scene in answer["scenes"]
    ]
    assert_table(lines, rows)


def test_stats(both_ways):
    zones = SAMPLE.with_name("districts.geojson")
    assert_table(*both_ways("stats", "three --by district --zones", zones))


@pytest.mark.parametrize("truth", [TRUTH, TRUTH / "abundances.tif", SAMPLE.with_name("plots.csv")])
def test_the_errors_of_evaluate(both_ways, truth):
    lines, scores = both_ways("evaluate", "three --max abundance_rmse_unit_norm=1 --truth", truth)
    keys = {
        "truth": "truth",
        "match": "match",
        "MSE spectra": "mse_endmembers",
        "MSE maps": "mse_abundances",
        "SAD (degrees)": "sad_degrees",
        "RMSE": "abundance_rmse",
        "unit-norm RMSE": "abundance_rmse_unit_norm",
        "MAE": "abundance_mae",
        "bias": "abundance_bias",
        "R2": "abundance_r2",
    }
    if truth == TRUTH:
        cells = re.findall(r"\d[\d.]*", lines.pop()[0])
        feasibility = ("sum_to_one_percent", "low_rank_percent", "rank")
        for cell, key in zip(cells, feasibility, strict=True):
            assert_shows(cell, scores[key])
    lines[-1].insert(1, "-")  # The row of totals has a blank for a match.
    rows = [*scores["materials"], {**scores, "truth": "all"}]
    assert_table(lines, [retitled(row, keys) for row in rows])


def test_the_confusion_matrix_of_evaluate(both_ways):
    places = SAMPLE.with_name("samples.csv")
    (*lines, (summary,)), scores = both_ways("evaluate", "three --classes class --truth", places)
    matrix = scores["confusion"]
    producers = {row["truth"]: row["producers_accuracy"] for row in scores["materials"]}
    users = {row["match"]: row["users_accuracy"] for row in scores["materials"]}
    assert list(producers.values()) != list(users.values())
    corner = lines[0][0]
    rows = [
        {corner: label, "producer's accuracy": producers.get(label, 0)}
        | dict(zip(matrix["result"], counts, strict=True))
        for label, counts in zip(matrix["truth"], matrix["counts"], strict=True)
    ]
    assert_table(lines, [*rows, {corner: "user's accuracy", **users, "producer's accuracy": None}])
    accuracy, pixels = re.findall(r"\d[\d.]*", summary)
    assert_shows(accuracy, scores["overall_accuracy"])
    assert_shows(pixels, scores["pixels"])


@pytest.mark.parametrize(
    ("truth", "keys"),
    [
        ("plots.csv", ["abundance_rmse", "abundance_bias"]),
        ("samples.csv --classes class", ["producers_accuracy", "users_accuracy"]),
    ],
)
def test_the_intervals_of_evaluate(hsu, truth, keys):
    hsu("init-spa", SAMPLE, "-r 3 -o three")
    name, *flags = truth.split()
    words = ["evaluate three --truth", SAMPLE.with_name(name), *flags]
    scores = hsu(*words, "--json").json
    shown = re.findall(r"(\S+) to (\S+)", hsu(*words).out.partition("95% intervals")[2])
    figures = [(material, key) for material in scores["materials"] for key in keys]
    figures += [(scores, key) for key in (["overall_accuracy"] if flags else keys)]
    for (low, high), (row, key) in zip(shown, figures, strict=True):
        assert_shows(low, row[f"{key}_low"])
        assert_shows(high, row[f"{key}_high"])


@pytest.mark.parametrize("options", ["-r 4", "--truth mislaid"])
def test_compare(both_ways, options):
    write_reference("mislaid", SPECTRA, MAPS[..., ::-1])
    lines, record = both_ways("compare", SAMPLE, options, "--methods spa,vca --no-report -o out")
    keys = {
        "method": "label",
        "MSE of C": "mse_endmembers",
        "MSE of S": "mse_abundances",
        "best-matched MSE of S": "mse_abundances_best_matched",
        "SAD (degrees)": "sad_degrees",
        "RMSE": "abundance_rmse",
        "unit-norm RMSE": "abundance_rmse_unit_norm",
        "misfit": "rms_residual",
        "deg from others": "agreement_degrees",
        "sum to one %": "sum_to_one_percent",
        "low rank %": "low_rank_percent",
        "seconds": "seconds",
    }
    unmarked = [[cell.removesuffix(" *") for cell in line] for line in lines]
    panels = [unmarked[top : top + 3] for top, line in enumerate(lines) if line[0] == "method"]
    titles = [title for panel in panels for title in panel[0]]
    assert "seconds" in titles
    assert ("best-matched MSE of S" in titles) == ("truth" in options)
    for panel in panels:
        assert_table(panel, [retitled(row, keys) for row in record["results"]])


@pytest.mark.parametrize("path", [SAMPLE.with_name("enmap"), LIBRARY])
def test_info(both_ways, path):
    lines, facts = both_ways("info", path)
    texts = dict(lines)
    numbers = {"wavelengths": [min(facts["wavelengths_nm"]), max(facts["wavelengths_nm"])]}
    if facts["kind"] == "cube":
        numbers |= {
            "size": [facts["rows"], facts["cols"], facts["bands"]],
            "bands used": [facts["bands_used"]],
            "pixels": [facts["valid_pixels"], facts["masked_pixels"]],
            "no-data value": facts["nodata"],
            "values": [facts["minimum"], facts["maximum"]],
            "transform": facts["transform"],
        }
        for title in ("product", "date", "scaling", "CRS"):
            assert texts.get(title) == facts[title.lower()]
    else:
        numbers["size"] = [len(facts["names"]), facts["bands"]]
        assert texts["names"].split("; ")[:5] == facts["names"][:5]
    for title, values in numbers.items():
        cells = re.findall(r"-?\d[\d.e+-]*", texts[title].replace(",", ""))
        for cell, value in zip(cells, values, strict=True):
            assert_shows(cell, value)


def test_estimate_r(both_ways):
    lines, estimate = both_ways("estimate-r", SAMPLE)
    assert lines == [[str(estimate["materials"])]]


def test_change(both_ways):
    lines, record = both_ways("change", TRUTH, TRUTH, "-o out --no-report")
    assert_table(lines, record["table"])
