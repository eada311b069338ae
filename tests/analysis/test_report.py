"""The page about a loop, as a browser would read it."""

from html.parser import HTMLParser

import control
import numpy as np
import pytest
from benchmarks import textbook
from cases import s

import srgkit as sk

HOSTILE = '<script>"$T_1 Ü</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text("ascii"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_from_a_record(tmp_path):
    time, power, temperature = sk.examples.step_log().values()
    log = sk.NoisyTrajectoryData(power, temperature, time=time, name=HOSTILE).detrend()
    tuned = sk.tune(log)
    sk.report(log, tuned, tmp_path / "loop.html")
    page = Page(tmp_path / "loop.html")
    assert "script" not in page.tags
    assert [source[:15] for source in page.sources] == ["data:image/png;"] * 7
    for text in HOSTILE, "Certified stable", tuned.controller.summary(), "95 % confidence":
        assert text in page.text


def test_tolerances_and_limits_are_among_the_assumptions(tmp_path):
    plant, pid = sk.parameter(HOSTILE, 1.6, 2.4) / (10 * s + 1) * sk.delay(2), sk.PID(1, ti=10)
    sk.report(plant, pid.limited(-1, 1), tmp_path / "loop.html", title=HOSTILE)
    page = Page(tmp_path / "loop.html")
    assert "script" not in page.tags
    for text in f"{HOSTILE} / (10 s + 1)", "from 1.6 to 2.4", "within its limits", "slopes from 0":
        assert text in page.text


def test_an_unstable_loop_gets_its_reason(tmp_path):
    sk.report(1 / (s + 1) ** 3, 10, tmp_path / "loop.html")
    text = Page(tmp_path / "loop.html").text
    assert "Not certified" in text
    assert "Certified stable" not in text


def test_several_channels(tmp_path):
    sk.report(*textbook.satellite(), tmp_path / "loop.html")
    assert "Disk margin" in Page(tmp_path / "loop.html").text


def test_nothing_is_overwritten_unasked(tmp_path):
    path = tmp_path / "loop.html"
    path.write_text("notes")
    with pytest.raises(FileExistsError, match="overwrite"):
        sk.report(1 / (s + 1), 1, path)
    with pytest.raises(TypeError):
        sk.report(1 / (s + 1), "a PID", path, overwrite=True)
    assert path.read_text() == "notes"
    sk.report(1 / (s + 1), 1, path, overwrite=True)
    assert "Certified stable" in Page(path).text


def test_bare_samples_get_a_page_with_the_reason(tmp_path):
    samples = control.frd(1 / (s + 1) ** 3, np.geomspace(1e-2, 1e2, 200))
    sk.report(samples, sk.PID(0.5, 0.2), tmp_path / "page.html")
    assert "Not certified" in (tmp_path / "page.html").read_text()
