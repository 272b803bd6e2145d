"""The reports in a real browser, at the widths of a phone, a tablet and a desktop."""

import html
import json
import re
import shutil
import subprocess

import pytest

from tests.helpers import events, gwtopo, program, search
from tests.simulated_strain import inject, noise, write_mlgwsc

pytestmark = pytest.mark.slow

WIDTHS = (320, 768, 1100, 1200)

#: From this width on, no table has to be scrolled.
DESKTOP = 1100

#: The browser reads local files, and reaches for nothing else.
OFFLINE = (
    "--headless",
    "--no-sandbox",  # which it cannot have as root
    "--no-first-run",
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--allow-file-access-from-files",
)

#: A window is never as narrow as a phone, so each width has a frame.
MEASURE = """
<script>
function measure({contentDocument: page}) {
  for (const details of page.querySelectorAll("details")) details.open = true;
  const images = [...page.images];
  const labels = [
    ...page.querySelectorAll("table:not(.text, .cards) td:first-child:not(.heading)")];
  const cut = [...page.querySelectorAll("table")].filter(t => t.scrollWidth > t.clientWidth);
  const links = [...page.querySelectorAll("[src], [href]")]
    .map(tag => tag.getAttribute("src") || tag.getAttribute("href"));
  const rules = [...page.styleSheets].flatMap(sheet => sheet.href ? [] : [...sheet.cssRules]);
  const fetched = [...links, ...rules.map(rule => rule.cssText).filter(css => css.includes("url"))];
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    cut: cut.map(table => table.className),
    spilled: [...page.querySelectorAll("td")].filter(td => td.scrollWidth > td.offsetWidth).length,
    narrowest: Math.min(...images.map(image => image.width)),
    widest_label: Math.max(0, ...labels.map(label => label.offsetWidth)) / page.body.clientWidth,
    broken: images.filter(image => !image.naturalWidth || !image.alt).length,
    fetched: fetched.filter(name => !/^(data:|#)/.test(name)),
    scripts: page.scripts.length,
  };
}
onload = () => {
  const frames = [...document.querySelectorAll("iframe")];
  document.querySelector("output").textContent = JSON.stringify(frames.map(measure));
};
</script>
<output></output>
"""


def measured(page, scratch):
    """What the browser finds in `page`, at each of `WIDTHS`."""
    frames = (f'<iframe src="{page.as_uri()}" width="{width}"></iframe>' for width in WIDTHS)
    framed = scratch / "framed.html"
    framed.write_text(MEASURE + "".join(frames))
    profile = f"--user-data-dir={scratch / 'profile'}"
    command = [program("chromium"), *OFFLINE, profile, "--dump-dom", framed.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    return json.loads(html.unescape(re.search("<output>(.*)</output>", dom)[1]))


def assert_reads_well(page, scratch):
    for width, found in zip(WIDTHS, measured(page, scratch), strict=True):
        cut = found.pop("cut")
        assert "cards" not in cut
        assert width < DESKTOP or not cut
        assert found.pop("narrowest") >= 260
        assert found.pop("widest_label") < 0.6  # it stays in view, and must not hide the figures
        assert found == {"overflow": 0, "spilled": 0, "broken": 0, "fetched": [], "scripts": 0}


def test_the_faults_of_a_page_are_seen(tmp_path):
    page = tmp_path / "bad.html"
    faults = '<style>@import "lost.css";</style><img src="lost.png" alt="x"><script></script>'
    table = '<table style="display: block; overflow: auto; width: 9em"><td style="max-width: 1em">'
    page.write_text(f"<!doctype html>{faults}{'m' * 60}{table}{'m' * 60}")
    phone, *_, desktop = measured(page, tmp_path)
    assert len(desktop["cut"]) == desktop["spilled"] == 1
    assert phone["overflow"] > desktop["overflow"] == 0
    assert phone["broken"] == phone["scripts"] == 1
    assert len(phone["fetched"]) == 2


def test_a_run(scanned, tmp_path):
    run = shutil.copytree(scanned, tmp_path / ("a_long_name_" * 8))
    gwtopo("evaluate", run)
    assert_reads_well(run / "report" / "report.html", tmp_path)


def test_a_comparison(scanned, finished, tmp_path):
    events(scanned)[["id", "score"]].to_csv(tmp_path / "mine.csv", index=False)
    named = (f"{'a_long_name_' * 8}={scanned}", f"<script>={finished}", tmp_path / "mine.csv")
    gwtopo("evaluate", *named, "-o", tmp_path / "both")
    assert str(tmp_path) not in (tmp_path / "both" / "report.html").read_text()
    assert_reads_well(tmp_path / "both" / "report.html", tmp_path)


def test_a_search_with_gates_and_gaps(searched, tmp_path):
    assert_reads_well(searched.folder / "report" / "report.html", tmp_path)


@pytest.mark.parametrize(
    ("detectors", "options"),
    [
        (["L1"], ["--set", "null.size=120"]),
        (["H1", "L1", "V1"], ["--inject", "--background", 0]),
        (["H1", "L1", "V1"], ["--config", "search-binaries", "--background", 0]),
    ],
)
def test_a_search(tmp_path, detectors, options):
    strain = {name: noise(32, seed) for seed, name in enumerate(detectors)}
    for samples in strain.values():
        inject(samples, 16.0, 140)  # so loud that its figures are wide
    search(tmp_path / "run", write_mlgwsc(tmp_path / "in.hdf", **strain), *options)
    assert_reads_well(tmp_path / "run" / "report" / "report.html", tmp_path)
