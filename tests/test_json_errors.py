"""With --json, a failure is JSON too."""

import pytest

from hsu_cli import api
from tests.support.files import write_envi
from tests.support.paths import TRUTH
from tests.support.small_scenes import small_scene


@pytest.mark.parametrize(
    ("command", "code", "cause"),
    [
        ("unmix s.hdr", "usage", "--output"),
        ("unmix s.hdr -o out --colour", "usage", "--colour"),
        ("compare s.hdr -o out --trials many", "usage", "--trials"),
        ("unmixx s.hdr", "usage", "unmixx"),
        ("unmix s.hdr -r 0 -o out", "bad-input", "-r"),
        ("unmix s.hdr -o .", "output-exists", "--overwrite"),
        ("info absent.hdr", "bad-input", "absent.hdr"),
        ("stats absent", "bad-input", "absent"),
    ],
)
def test_an_error_has_a_code_and_the_same_status(hsu, command, code, cause):
    write_envi("s.hdr", small_scene()[0])
    plain = hsu(command, status=2)
    run = hsu(command, "--json", status=2)
    assert (plain.out, run.json["code"]) == ("", code)
    assert cause in run.json["error"]
    assert run.json["error"] in plain.err
    assert run.json["error"] in run.err


@pytest.mark.parametrize(
    ("error", "code"), [(MemoryError(), "out-of-memory"), (PermissionError(), "file-system")]
)
def test_the_machines_errors_are_json(hsu, monkeypatch, error, code):
    def fail(*_):
        raise error

    monkeypatch.setattr(api, "info", fail)
    assert hsu("info s.hdr --json", status=2).json["code"] == code


def test_a_fault_of_the_program_is_json_and_keeps_its_traceback(hsu, monkeypatch, capsys):
    monkeypatch.setattr(api, "info", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        hsu("info s.hdr --json")
    assert '"code": "internal"' in capsys.readouterr().out


def test_a_failure_with_an_answer_is_one_document(hsu):
    gate = "evaluate", TRUTH, "--json --truth", TRUTH
    assert "code" not in hsu(*gate, "--max sad_degrees=1").json
    hsu("simulate --max-purity 0.7 --from", TRUTH, "-o s")
    scores = hsu(*gate[:3], "s/truth --max abundance_rmse=0", status=1).json
    assert (scores["code"], scores["abundance_rmse"] > 0) == ("limit-exceeded", True)
    batch = hsu("unmix s/scene.hdr absent.hdr -r 2 --method spa -o out --json", status=1).json
    assert (batch["code"], len(batch["scenes"])) == ("scene-failed", 2)
