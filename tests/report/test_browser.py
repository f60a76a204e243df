import html
import json
import os
import re
import shutil
import subprocess

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # Chromium will not start as root with its sandbox.
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
PRINTED_WIDTH = 680  # pixels across A4, inside the margins

# The report allows no script, so a page of the test's own holds it in frames and measures it from outside.
MEASURE = """
const all = (page, selector) => [...page.querySelectorAll(selector)];
function measure(frame) {
  const page = frame.contentDocument;
  if (frame.id == "printed")
    for (const rule of page.styleSheets[0].cssRules) if (rule.media) rule.media.mediaText = "all";
  return {
    title: page.title,
    headings: all(page, "h2").map(heading => heading.textContent),
    cells: all(page, "td").map(cell => cell.innerText),
    markup: all(page, "b, script").length,
    plots: all(page, "img").map(image => image.naturalWidth > 0 && image.clientHeight > 50),
    broken_links: all(page, "a").filter(link => !page.querySelector(link.getAttribute("href"))).length,
    page_overflows: page.documentElement.scrollWidth > frame.clientWidth,
    tables_overflowing: all(page, "table").filter(table => table.offsetWidth > table.parentNode.offsetWidth + 1).length,
  };
}
onload = () => {
  const found = Object.fromEntries(all(document, "iframe").map(frame => [frame.id, measure(frame)]));
  document.body.textContent = JSON.stringify(found);
};
"""


@pytest.fixture(scope="module")
def browse(tmp_path_factory):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        pytest.skip("no chromium or google-chrome on PATH")

    def browse(page, *flags):
        command = [browser, *FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('profile')}", *flags, page.as_uri()]
        return subprocess.run(command, capture_output=True, check=True, timeout=120, encoding="utf-8").stdout

    return browse


@pytest.fixture(scope="module")
def seen(browse, results):
    report, page = html.escape(results.report.read_text(encoding="utf-8")), results.report.with_name("frames.html")
    widths = {"desktop": 1200, "phone": 380, "printed": PRINTED_WIDTH}
    frames = "".join(f'<iframe id={name} width={width} srcdoc="{report}"></iframe>' for name, width in widths.items())
    page.write_text(f"<!DOCTYPE html><meta charset=utf-8><script>{MEASURE}</script>{frames}", encoding="utf-8")
    return json.loads(html.unescape(re.search("<body>(.*)</body>", browse(page, "--dump-dom"), re.DOTALL)[1]))


def test_the_sections_and_plots_render(seen):
    page = seen["desktop"]
    sections = [
        "Warnings",
        "Data",
        "Model",
        "Diagnostics",
        "Results",
        "Costs",
        "Cross-check with lifelines",
        "Provenance",
    ]
    assert (page["headings"], page["plots"], page["broken_links"]) == (sections, [True] * 3, 0)


def test_labels_are_text_in_the_browser(seen):
    page = seen["desktop"]
    assert {"<b>x</b>", "=1+1", "∞"} <= set(page["cells"])
    assert (page["markup"], page["title"]) == (0, "</title><script>document.title = 'ran'</script>")


def test_nothing_is_cut_off(seen):
    assert [name for name, page in seen.items() if page["page_overflows"]] == []
    assert (seen["desktop"]["tables_overflowing"], seen["printed"]["tables_overflowing"]) == (0, 0)


def test_it_prints_on_a_few_pages(browse, results, tmp_path):
    browse(results.report, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 4 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 14
