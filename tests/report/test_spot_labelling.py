"""Labelling spots on their cards, in a real browser."""

import os
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import expect

from tests.support.files import read_run
from tests.support.paths import SAMPLE
from tests.support.places import MAPS

NAMES = ["-x=1,2; echo '$HOME'", '</script><b>"soil"</b> `id`', "deep water", "__proto__"]


def true_class(spot):
    return int(MAPS[spot["row"], spot["col"]].argmax())


def run_command(page, output, options=""):
    """Run the cards' command in a shell, and return the labels of the result that it writes."""
    page.fill("#spot-output", str(Path(output).absolute()))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path}
    command = f"{page.inner_text('#spot-command')} {options}"
    subprocess.run(command, shell=True, check=True, env=environment)
    return read_run(output)["labels"]


def classes_by_place(labels):
    return {(spot["row"], spot["col"]): spot["class"] for spot in labels["spots"]}


def test_keys_label_the_spots_and_the_command_applies_them(hsu, visit):
    hsu("unmix", SAMPLE, "-r 3 -o", Path("my 'best' one"), report=True)
    page = visit("my 'best' one/report.html")
    cards = page.locator(".spot:visible")
    assert cards.count() == 24
    spots = read_run("my 'best' one")["spots"][1:24]  # The first is skipped.
    expect(page.locator("#to-spots")).to_be_in_viewport()
    page.click("#to-spots")
    expect(cards.first).to_be_in_viewport()
    page.keyboard.press("s")
    typed = []
    for spot in spots:
        if (name := NAMES[true_class(spot)]) in typed:
            page.keyboard.press(str(typed.index(name) + 1))
            continue
        page.keyboard.press("n")
        page.keyboard.type(f" {name}\n")
        typed.append(name)
        if len(typed) == 1:
            assert "two classes" in page.inner_text("#spot-command")
    expect(page.locator("#spot-copy")).to_be_in_viewport()
    mistaken = max(spots, key=lambda spot: MAPS[spot["row"], spot["col"]].max())
    wrong_name = NAMES[true_class(mistaken) - 1]
    cards.nth(mistaken["spot"] - 1).click()
    page.locator("#spot-classes button", has_text=wrong_name).dblclick()
    command = page.inner_text("#spot-command")
    page.reload()
    page.wait_for_selector(".spot")
    assert page.inner_text("#spot-command") == command
    assert cards.first.locator(".choice").inner_text() == "skipped"
    page.click("#spot-more")
    assert cards.count() == 48
    labels = run_command(page, "labelled")
    expected = {(spot["row"], spot["col"]): NAMES[true_class(spot)] for spot in spots}
    mistaken_place = mistaken["row"], mistaken["col"]
    assert classes_by_place(labels) == {**expected, mistaken_place: wrong_name}

    # The next page shows the mistake first, and one click corrects it.
    page = visit("labelled/report.html")
    assert f"{100 * labels['left_out_accuracy']:.0f}%" in page.inner_text("#labels")
    card = page.locator(".spot.disagrees", has_text="Row {}, column {}".format(*mistaken_place))
    assert wrong_name in card.locator(".earlier").inner_text()
    card.click()
    expected[mistaken_place] = NAMES[true_class(mistaken)]
    page.locator("#spot-classes button", has_text=expected[mistaken_place]).click()
    assert page.inner_text("#spot-command").count("--label") == 1
    page.click("#spot-earlier")
    assert page.locator(".spot:visible").count() == 23 + len(read_run("labelled")["spots"])
    assert page.locator("#spots b, #labels b").count() == 0
    assert classes_by_place(run_command(page, "corrected", "--no-report")) == expected
    before, after = (
        {material["name"]: material["colour"] for material in read_run(folder)["materials"]}
        for folder in ("labelled", "corrected")
    )
    assert before == after


def test_a_class_is_one_in_any_case_and_can_be_renamed(hsu, visit):
    hsu("unmix", SAMPLE, "-r 3 -o out", report=True)
    page = visit()
    for name in ("tre", "soil", "SOIL", "tree"):
        page.fill("#spot-name", name)
        page.keyboard.press("Enter")
    choices = page.locator(".spot .chosen")
    assert choices.all_inner_texts() == ["tre", "soil", "soil", "tree"]
    page.on("dialog", lambda dialog: dialog.accept("Tree"))
    page.click("[aria-label='Rename tre']")
    for key in ("ArrowLeft", "2", "1", "3"):
        page.keyboard.press(key)
    assert choices.all_inner_texts() == ["tree", "soil", "soil", "soil", "tree"]
    page.click("#spot-clear")
    page.reload()
    page.wait_for_selector(".spot")
    assert choices.count() == page.locator("#spot-classes button").count() == 0
