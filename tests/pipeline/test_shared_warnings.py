"""Warnings in a batch with shared endmembers."""

from tests.support.files import read_run, write_envi
from tests.support.sample import CUBE


def test_warnings_about_shared_endmembers_are_recorded(hsu):
    write_envi("a.hdr", CUBE[:32])
    write_envi("b.hdr", CUBE[32:])
    printed = hsu("unmix a.hdr b.hdr -r 4 --shared-endmembers --max-iter 1 -o out").err
    recorded = [text for text in read_run("out/b")["warnings"] if text.startswith("Shared")]
    assert "did not converge" in printed.lower()
    assert any("did not converge" in text.lower() for text in recorded)
