"""The HTML log, in a real browser. SHUFFLE_BROWSER names one that is not on the PATH."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import shuffle
from tests.command.diagram_models import MODELS

NAMES = (os.environ.get("SHUFFLE_BROWSER", ""), "chromium", "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, NAMES)), None)
pytestmark = pytest.mark.skipif(not BROWSER, reason="no browser: install Chromium, or name one in SHUFFLE_BROWSER")

TWO_PATHS = """import "garden.sfl";
def posterior() : density(rain | wet) = derive;
def wrong() : density(rain | wet, sprinkler) = (ind sprinkler) posterior();
def hopeful() : density(sprinkler | wet) = (assume "it hardly matters" wet) sprinkler();
"""
# The names that overflow their shapes, and the links that pass behind a vertex.
FLAWS = """() => {
  const inside = (p, b) => b.x + 2 < p.x && p.x < b.x + b.width - 2 && b.y + 2 < p.y && p.y < b.y + b.height - 2;
  const vertices = [...document.querySelectorAll(".vertex")].map(v => (
    {name: v.dataset.name, box: v.querySelector("rect").getBBox(), text: v.querySelector("text").getBBox()}));
  const flaws = vertices.filter(v => v.text.width > v.box.width).map(v => v.name);
  for (const link of document.querySelectorAll("svg > .link")) {
    const {parent, child} = link.dataset, others = vertices.filter(v => v.name != parent && v.name != child);
    for (let along = link.getTotalLength(); along > 0; along -= 10) {
      const point = link.getPointAtLength(along);
      if (others.some(v => inside(point, v.box))) flaws.push(`${parent} to ${child}`);
    }
  }
  return flaws;
}"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=["--disable-background-networking"])


@pytest.fixture
def visit(browser):
    """Opens a program's page, which must ask for nothing but itself and raise no complaint."""
    page, requests, complaints = browser.new_page(viewport={"width": 1400, "height": 900}), set(), []
    page.on("request", lambda request: requests.add(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    address = Path("log.html").absolute().as_uri()

    def open_log(text):
        Path("program.sfl").write_text(text, encoding="utf-8")
        shuffle.load("program.sfl").audit("log.html")
        page.goto(address)
        return page

    yield open_log
    page.close()
    assert requests == {address} and not complaints


def marked(page):
    names = page.locator(".visited:visible").evaluate_all("all => all.map(v => v.dataset.name)")
    links = page.locator(".marked:visible .link").evaluate_all(
        "all => all.map(v => [v.dataset.parent, v.dataset.child])"
    )
    return names, links


def test_an_assumed_claim_comes_first_and_stands_beside_its_source(visit):
    page = visit('import "assumed.sfl"')
    first = page.locator("article").first
    assert first.get_attribute("class") == "assumed" and page.locator("article.proved").count() > 0
    assert first.locator("mark").inner_text().startswith("(assume") and "assumed.sfl:2" in first.inner_text()
    claim, source = (first.locator(part).bounding_box() for part in ("dl", ".sources"))
    assert claim["x"] + claim["width"] <= source["x"] and claim["y"] == source["y"]


def test_the_refuting_path_is_marked_and_another_can_be_chosen(visit):
    page = visit(TWO_PATHS)
    assert marked(page) == (["rain", "wet", "sprinkler"], [["rain", "wet"], ["sprinkler", "wet"]])
    page.locator("article.assumed").get_by_text("Mark this path").click()
    assert marked(page) == (["sprinkler", "wet"], [["sprinkler", "wet"]])
    assert page.locator(".route:visible code").all_inner_texts() == ["sprinkler", "wet"]


def test_of_two_opposite_links_only_the_one_on_the_path_is_marked(visit):
    assert marked(visit(MODELS["feedback"])) == (["control", "state"], [["control", "state"]])


def test_the_authors_text_stays_text(visit):
    markup = "</style></title></svg><script>document.title = 'x'</script><b id=bold>&amp; {{ 1 }}"
    page = visit(f"""model {{ domain Sky = {{"{markup}", clear}}; variable Sky 天気; variable Bool wet; // {markup}
        天気 ~ uniform(); wet ~ if (天気 == "{markup}") {{ flip(0.9) }} else {{ flip(0.1) }} }}
        def f() : density(天気 | wet) = (assume "{markup}" wet) 天気()""")
    assert page.locator(".reason").inner_text() == markup
    assert markup in page.locator("[data-name=wet] title").text_content()
    assert page.locator("script, #bold").count() == 0 and page.title() == "Audit log of program.sfl"


@pytest.mark.parametrize("name", MODELS)
def test_the_diagram_is_legible_and_the_page_fits_a_phone(visit, name):
    page = visit(MODELS[name])
    assert page.locator(".vertex:visible").count() >= 3 and page.evaluate(FLAWS) == []
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_wide_diagram_can_be_seen_at_its_actual_size(visit):
    page = visit("model {" + "".join(f"variable Bool coin{n}; coin{n} ~ flip(0.5);" for n in range(30)) + "}")
    assert page.locator("svg").bounding_box()["width"] < 1400
    page.get_by_label("Actual size").check()
    assert page.locator("svg").bounding_box()["width"] > 2000
