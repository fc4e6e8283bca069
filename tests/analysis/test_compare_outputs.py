"""The summary of a comparison, its tables and its figures."""

import csv
import re

import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.text import Text
from rich.cells import cell_len
from scipy import stats

from hsu_cli.analysis.compare.outputs import MethodColumn, SceneFigures, write_figures, write_tables
from hsu_cli.analysis.compare.summary import FIGURES, summarise
from hsu_cli.base.spectra import Bands
from hsu_cli.commands.compare_table import print_comparison

AWKWARD_NAMES = ["_a_ 5% & $x$", r"[b](c) \d|e*f*", "- <i>#~~g~~^{}`h`", "β Вода 水", "1. =A1"]


def trial_rows(method, errors, **fields):
    """Return a method's rows, with an MSE for each trial. None is a failure."""
    common = {"scene": "s", "snr": None, "method": method, "label": method, "preset": None}
    return [
        {**common, "reconstruction": False, "trial": trial, "seed": trial}
        | {"error": "It broke." if error is None else None, "mse_endmembers": error}
        | fields
        for trial, error in enumerate(errors, start=1)
    ]


def written_tables(folder, rows):
    write_tables(folder, rows, summarise(rows))
    return [(folder / f"compare.{kind}").read_text(encoding="utf-8") for kind in ("md", "tex")]


def printed_table(capsys, rows):
    print_comparison({"results": summarise(rows), "relevant_figures": FIGURES})
    return capsys.readouterr().out


def lines_of(text, method):
    return [line for line in text.splitlines() if line.lstrip("| ").startswith(f"{method} ")]


@pytest.mark.parametrize("trials", [2, 3, 20])
def test_the_paired_interval_is_that_of_scipy(trials):
    first, second = np.random.default_rng(trials).random((2, trials))
    baseline, row = summarise(trial_rows("a", first) + trial_rows("b", second)[::-1])
    interval = stats.ttest_rel(second, first).confidence_interval(0.95)
    keys = ["", "_std", "_diff", "_diff_low", "_diff_high"]
    expected = [second.mean(), second.std(ddof=1), (second - first).mean(), *interval]
    assert [row[f"mse_endmembers{key}"] for key in keys] == pytest.approx(expected)
    assert (baseline["mse_endmembers_diff"], row["baseline"]) == (None, "a")


def test_trials_pair_only_where_both_succeeded_on_the_same_scene_and_noise():
    rows = trial_rows("a", [1, None, 3, 4]) + trial_rows("b", [2, 50, None, 7])
    for place in ({"snr": 20}, {"scene": "t"}):
        rows += trial_rows("a", [10], **place) + trial_rows("b", [5], **place)
    summary = summarise(rows)[1::2]
    assert [(row["pairs"], row["mse_endmembers_diff"]) for row in summary] == [
        (2, 2),
        *[(1, -5)] * 2,
    ]
    assert (summary[0]["trials"], summary[0]["failed_trials"]) == (3, 1)
    assert summary[1]["mse_endmembers_diff_low"] is None


def test_a_win_within_the_noise_reads_as_one_in_every_table(tmp_path, capsys):
    rows = trial_rows("first", [5, 6, 7]) + trial_rows("lucky", [1, 8, 3])
    rows += trial_rows("sure", [4, 5.1, 5.9]) + trial_rows("poor", [7, 8.1, 8.9])
    rows += trial_rows("fixed", [6, 7, 8]) + trial_rows("fragile", [0.1, None, None])
    markdown, latex = written_tables(tmp_path, rows)
    terminal = printed_table(capsys, rows)
    verdicts = {"lucky": "within noise", "sure": "better", "poor": "worse", "fixed": "no spread"}
    for text, best, noise in (
        (markdown, "**", "†"),
        (latex, "bold", "dagger"),
        (terminal, "*", "~"),
    ):
        for method in ("first", "fragile", *verdicts):
            mean = lines_of(text, method)[0]
            assert (best in mean) == (noise in mean) == (method == "lucky")
        for method, verdict in verdicts.items():
            assert verdict in lines_of(text, method)[1]
        assert "2 of 3 trials: It broke." in text


def test_means_that_round_alike_are_both_the_best(tmp_path):
    rows = trial_rows("a", [1.0001], low_rank_percent=90) + trial_rows("b", [1.0002])
    markdown, _ = written_tables(tmp_path, rows + trial_rows("c", [2], low_rank_percent=99))
    assert re.findall(r"\*\*(.*?)\*\*", markdown) == ["1", "1", "99"]


@pytest.mark.parametrize(
    ("errors", "formula"),
    [
        ([1e-5, 3e-5], r"(2.00 \pm 1.41){\times}10^{-5}"),
        ([9.9999e-6] * 2, r"(1.00 \pm 0.00){\times}10^{-5}"),
        ([0.02, 0.03], r"0.0250 \pm 0.0071"),
        ([1200, 1400], r"1300 \pm 141"),
        ([0, 0], r"0 \pm 0"),
    ],
)
def test_latex_writes_a_mean_and_its_deviation_to_the_same_place(tmp_path, errors, formula):
    assert f"${formula}$" in written_tables(tmp_path, trial_rows("a", errors))[1]


def test_names_stay_text_in_markdown_and_csv(tmp_path):
    rows = [
        row
        for scene in AWKWARD_NAMES[:2]
        for name in AWKWARD_NAMES
        for row in trial_rows(name, [1, None], scene=scene)
    ]
    markdown, _ = written_tables(tmp_path, rows)
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(markdown)
    parts = [part for token in tokens for part in token.children or ()]
    assert {part.type for part in parts} == {"text"}
    texts = [part.content for part in parts]
    for name in AWKWARD_NAMES:
        assert name in texts
        assert any(text.startswith(f"{name} failed") for text in texts)
    with (tmp_path / "trials.csv").open(encoding="utf-8", newline="") as file:
        trials = list(csv.DictReader(file))
    assert [row["method"].removeprefix("'") for row in trials] == [row["method"] for row in rows]
    assert [(row["mse_endmembers"], row["error"]) for row in trials[:2]] == [
        ("1", ""),
        ("", "It broke."),
    ]


def test_no_name_reaches_latex_as_markup(tmp_path):
    harmless = r"\\[#$%&_{}]|\\text[a-z]+\{\}|\\texttt\{\\char\d+\}|\{[][*]?\}"
    generator = np.random.default_rng(0)
    alphabet = list('\\#$%&_{}[]*~^<>|"`-a\n\x00')
    for _ in range(50):
        name = "a" + "".join(generator.choice(alphabet, 12))
        _, latex = written_tables(tmp_path, trial_rows(name, [1]))
        cell = re.search(r"\\midrule\n(.*) & \$1.00\$", latex)[1]
        assert re.fullmatch(r"[-a ?]+", re.sub(harmless, "", cell)), name


def test_a_letter_that_pdflatex_lacks_has_a_stand_in(tmp_path):
    _, latex = written_tables(tmp_path, trial_rows("λ水", [1]))
    assert r"\hsuletter{λ}{$\lambda$}\hsuletter{水}{[U+6C34]" in latex
    assert latex.index(r"\DeclareRobustCommand{\hsuletter}") < latex.index(r"\begin{table")


@pytest.mark.parametrize(("levels", "methods"), [(10, 10), (1, 100)])
def test_a_long_latex_table_is_continued_and_loses_no_row_or_note(tmp_path, levels, methods):
    rows = [
        trial_rows(f"m{index}", [index % 2 or None], snr=snr)[0]
        for snr in range(levels)
        for index in range(methods)
    ]
    _, latex = written_tables(tmp_path, rows)
    counts = [len(re.findall(r"\bm\d+ ", part)) for part in latex.split(r"\end{table*}")]
    assert sum(counts) == 100 + 50
    assert max(counts) < 50


def test_the_terminal_fits_80_columns_and_agrees_with_the_summary(capsys):
    generator = np.random.default_rng(0)
    labels = ["a", "gradpapa-lr:paper (as published)", "水" * 45, "long " * 20 + "(preset auto)"]
    rows = [row for label in labels for row in trial_rows(label, [1, 2, 3], snr=20)]
    for row in rows:
        row |= {key: 1e-5 * generator.random() for key in FIGURES}
    text = printed_table(capsys, rows + trial_rows("b", [None], snr=20, error="x" * 300))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert "(preset auto)" in text
    shown = re.findall(r"(\S+) \+/- (\S+)", "\n".join(lines_of(text, "a")))
    first = summarise(rows)[0]
    for key in ("mse_endmembers", "sad_degrees", "abundance_rmse", "seconds"):
        assert (f"{first[key]:.3g}", f"{first[f'{key}_std']:.2g}") in shown


def test_the_figures_fit_a_column_and_need_no_colour(tmp_path, monkeypatch):
    pages_by_file = {}
    save_page = PdfPages.savefig

    def keep_page(file, figure, **keywords):
        pages_by_file.setdefault(file, []).append(figure)
        save_page(file, figure, **keywords)

    monkeypatch.setattr(PdfPages, "savefig", keep_page)
    labels = [r"_a $\b$ Вода", "a method with a very long name, on several lines (preset auto)"]
    rows = [row for snr in (30, 20) for name in labels for row in trial_rows(name, [1, 2], snr=snr)]
    generator = np.random.default_rng(0)
    columns = [
        MethodColumn(label, generator.random((5, 1)), generator.random((1, 4, 4)))
        for label in [*labels, "reference"]
    ]
    errors = dict.fromkeys(labels, ((0, 1), (1, 0)))
    bands = Bands(np.arange(1, 6))
    scenes = [
        SceneFigures("s", snr, bands, ["$_x"], columns[:2], columns[2], errors) for snr in (30, 20)
    ]
    write_figures(tmp_path, summarise(rows), scenes)
    names = ["maps", "spectra", "error_vs_time", "error_vs_snr"]
    pages = dict(zip(names, pages_by_file.values(), strict=True))
    assert list(map(len, pages.values())) == [2, 2, 2, 1]
    for name, (figure, *_) in pages.items():
        content = (tmp_path / f"{name}.pdf").read_bytes()
        assert b"/FontFile2" in content
        assert b"/Type3" not in content
        assert figure.get_figwidth() <= 3.5
        texts = [text for text in figure.findobj(Text) if text.get_text()]
        assert min(text.get_fontsize() for text in texts) >= 6
        assert set(labels) <= {" ".join(text.get_text().split()) for text in texts}
    first, second = pages["error_vs_snr"][0].axes[0].lines
    assert first.get_xydata().tolist() == [[20, 1.5], [30, 1.5]]
    assert first.get_marker() != second.get_marker()
    assert first.get_linestyle() != second.get_linestyle()
