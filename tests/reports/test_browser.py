"""The real pages in Chromium, opened from disk. They are made from the committed outputs, so no notebook runs."""

import base64
import io
import json
import os
import re
import shutil
from urllib.parse import unquote, urlparse

import nbformat
import pytest
from playwright.sync_api import sync_playwright
from pypdf import PdfReader

from alcsym.cli import main
from alcsym.reports import ledger
from alcsym.reports.pages import MANUAL
from alcsym.reports.papers import papers

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium")]
PAGES = ["index.html", *(f"{name}.html" for name in papers()), "model/index.html", *sorted(MANUAL)]
A4 = {"width": 680, "height": 1000}  # the text of a sheet, in pixels


def as_committed(jobs, stage, _):
    for job in jobs:
        shutil.copy(job.source, stage / f"{job.name}.ipynb")
        (figures := stage / "figures" / job.name).mkdir(parents=True)
        for output in (output for cell in nbformat.read(job.source, 4).cells for output in cell.get("outputs", ())):
            if name := output.get("metadata", {}).get("figure"):
                (figures / f"{name}.png").write_bytes(base64.b64decode(output.data["image/png"]))
                (figures / f"{name}.pdf").touch()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    out = tmp_path_factory.mktemp("site")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("alcsym.reports.execute.execute", as_committed)
        assert main(["report", "--out", str(out)]) == 0
        assert main(["analyze", "university_drinking", "--out", str(out / "model")]) == 0
    return out


@pytest.fixture(scope="module")
def visit(site):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])
        page = browser.new_context(offline=True, permissions=["clipboard-read", "clipboard-write"]).new_page()

        def visit(name):
            page.set_viewport_size({"width": 1280, "height": 800})
            page.emulate_media(media="screen")
            page.goto(f"{site.as_uri()}/{name}", timeout=120_000)
            page.evaluate("MathJax.startup.promise")
            return page

        yield visit


CUT = """width => [...document.querySelectorAll('main *:not(mjx-container *), mjx-container > svg')].filter(e => {
    const box = e.getBoundingClientRect();
    return box.width && (box.left < -1 || box.right > width + 1
        || getComputedStyle(e).overflowX != 'visible' && e.tagName != 'svg' && e.scrollWidth > e.clientWidth + 1);
}).map(e => e.tagName + ': ' + e.closest('main > *').textContent.slice(0, 60))"""
# The height of an "x" in each formula, in pixels. MathJax gives a formula's width in that unit.
TINY = """() => [...document.querySelectorAll('mjx-container > svg[width$=ex]')].filter(e => {
    const width = e.getBoundingClientRect().width;
    return width && width / parseFloat(e.getAttribute('width')) < 3.8;
}).map(e => e.parentNode.textContent.slice(0, 60))"""


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_typeset_leads_somewhere_and_prints_whole_on_a4(visit, site, name):
    page = visit(name)
    assert page.locator("[data-mjx-error], [data-mml-node=merror]").count() == 0
    assert "too long to print" not in page.inner_text("main")
    ids = page.eval_on_selector_all("main [id]", "all => all.map(e => e.id)")
    assert len(ids) == len(set(ids))
    for link in map(urlparse, set(page.eval_on_selector_all("a[href]", "all => all.map(a => a.href)"))):
        if link.scheme == "file":
            target = site / os.path.relpath(unquote(link.path), site)
            assert target.is_file(), link
            if link.fragment:
                text = target.read_text(encoding="utf-8")
                assert f'id="{link.fragment}"' in text or f'id="{unquote(link.fragment)}"' in text, link
    assert [alt for alt in page.eval_on_selector_all("img", "all => all.map(e => e.alt)") if alt.count(" ") < 3] == []

    page.emulate_media(media="print")
    page.set_viewport_size(A4)
    assert page.evaluate(CUT, A4["width"]) == [] and page.evaluate(TINY) == []
    assert page.eval_on_selector_all("thead", "all => all.every(e => getComputedStyle(e).display == 'table-row-group')")
    sheets = PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
    assert {(round(sheet.mediabox.width), round(sheet.mediabox.height)) for sheet in sheets} == {(595, 842)}


@pytest.mark.parametrize("name", [name for name, paper in papers().items() if paper.citation])
def test_every_claim_has_an_anchor_to_which_badges_findings_and_verdicts_link(visit, name):
    page, claims = visit(f"{name}.html"), papers()[name].claims
    verdicts = dict(page.eval_on_selector_all(".verdict[id]", "all => all.map(e => [e.id, e.textContent])"))
    assert verdicts == {ledger.anchor(claim): claim.verdict for claim in claims} and len(verdicts) == len(claims)
    badges = page.eval_on_selector_all(".verdict", "all => all.map(e => [e.closest('a')?.hash, e.textContent])")
    assert [text for link, text in badges if not link or verdicts[link[1:]] != text.split()[-1]] == []
    assert page.locator(".findings li").count() > 0
    assert page.locator(".findings li:not(:has(a[href^='#claim-']))").all_inner_texts() == []


def test_a_cited_claim_is_in_sight_when_the_page_has_been_typeset(visit):
    claim = ledger.doubted(papers()["drinking_phases"].claims)[0]
    visit("index.html").get_by_text("a conclusion").first.click()
    page = visit(f"drinking_phases.html#{ledger.anchor(claim)}")
    assert 0 < page.locator(":target").bounding_box()["y"] < 800
    assert claim.where in page.locator("tr:has(:target)").inner_text()


def test_the_index_and_the_tour_lead_to_the_manual_and_the_manual_to_the_notebooks(visit):
    for name, target in [
        ("index.html", "manual/index.html"),
        ("tour.html", "manual/fitting.html"),
        ("tour.html", "manual/model-files.html"),
        ("manual/fitting.html", "../survey_fit.html"),
    ]:
        assert visit(name).locator(f"main a[href='{target}']").count(), target


def test_the_table_of_models_by_analyses_is_full(visit):
    rows = visit("index.html").locator("table.analyses tbody tr")
    assert rows.count() == sum(len(paper.analyses) for paper in papers().values()) >= 10
    assert [row.locator("a").count() for row in rows.all()] == [5] * rows.count()


@pytest.mark.parametrize("name", ["tour.ipynb", "model/analysis.ipynb", "model/analysis.tex"])
def test_downloads_work_from_disk(visit, site, name):
    file = site / name
    page = visit("model/index.html" if name.startswith("model") else "tour.html")
    with page.expect_download() as download:
        page.click(f"a[href='{file.name}']")
    assert download.value.suggested_filename == file.name and download.value.path().read_bytes() == file.read_bytes()


def test_downloaded_notebooks_link_only_to_files_of_the_site(site):
    texts = ("".join(c["source"]) for p in site.glob("*.ipynb") for c in json.loads(p.read_bytes())["cells"])
    files = {file for text in texts for file in re.findall(r"]\((?!http)([\w./-]+\.\w+)[#)]", text)}
    assert "survey_fit.ipynb" in files and [file for file in files if not (site / file).is_file()] == []


def test_each_result_of_a_report_has_its_own_latex_to_copy(visit, site):
    page, section = visit("model/index.html"), (site / "model/analysis.tex").read_text(encoding="utf-8")
    sources = page.locator(".output + .source pre").all_text_contents()
    unnumbered = re.sub(r" ?\\label\{[^}]*\}|\\notag", "", section).replace("{align}", "{align*}")
    assert len(sources) > 8 and all(source in unnumbered for source in sources)
    threshold = page.locator(".text:has(#The-reproduction-number) ~ .source").first
    threshold.locator("summary").click()
    threshold.locator("button").click()
    threshold.get_by_text("Copied").wait_for()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert "R_{0} &=" in copied and copied in sources and len(copied) < len(section) / 4
