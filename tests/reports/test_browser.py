"""The reports in a real browser, at the widths of a phone and of a desktop."""

import html
import json
import re
import shutil
import subprocess

import pytest

from tests.helpers import events, gwtopo, program, search
from tests.simulated_strain import inject, noise, write_mlgwsc

pytestmark = pytest.mark.slow

WIDTHS = (320, 1280)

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
  const labels = [...page.querySelectorAll("table:not(.text) td:first-child:not(.heading)")];
  const links = [...page.querySelectorAll("[src], [href]")].map(tag => tag.src || tag.href);
  const rules = [...page.styleSheets].flatMap(sheet => sheet.href ? [] : [...sheet.cssRules]);
  const fetched = [...links, ...rules.map(rule => rule.cssText).filter(css => css.includes("url"))];
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    narrowest: Math.min(...images.map(image => image.width)),
    widest_label: Math.max(0, ...labels.map(label => label.offsetWidth)) / page.body.clientWidth,
    broken: images.filter(image => !image.naturalWidth || !image.alt).length,
    fetched: fetched.filter(name => !name.startsWith("data:")),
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
    for found in measured(page, scratch):
        assert found.pop("narrowest") >= 260
        assert found.pop("widest_label") < 0.6  # it stays in view, and must not hide the figures
        assert found == {"overflow": 0, "broken": 0, "fetched": [], "scripts": 0}


def test_the_faults_of_a_page_are_seen(tmp_path):
    page = tmp_path / "bad.html"
    faults = '<style>@import "lost.css";</style><img src="lost.png" alt="x"><script></script>'
    page.write_text(f"<!doctype html>{faults}{'m' * 60}")
    phone, desktop = measured(page, tmp_path)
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


def test_a_search(tmp_path):
    strain = {"H1": noise(100, 1), "L1": noise(100, 2)}
    for samples in strain.values():
        inject(samples, 30.0, 14)
    search(tmp_path / "run", write_mlgwsc(tmp_path / "in.hdf", **strain))
    assert_reads_well(tmp_path / "run" / "report" / "report.html", tmp_path)
