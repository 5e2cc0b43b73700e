"""The built site, opened from its files in a real browser and with no network."""

import json
import re
import shutil
import struct
from pathlib import Path
from urllib.parse import unquote, urlparse

import build
import pytest
from playwright.sync_api import expect
from support import run_python

from pymanopt_variety import Status

LESSON = "examples/course/07_apocalypse"
SOLUTION = "examples/course/solutions/07_apocalypse"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Of the scripts, only one lesson and its solutions are run."""
    root = tmp_path_factory.mktemp("manual")
    shutil.copy(build.ROOT / "mkdocs.yml", root)
    for folder in "website", "pymanopt_variety":
        shutil.copytree(build.ROOT / folder, root / folder)
    build.copy_pages(root / "build/docs")
    build.write_script_pages(root / "build/docs", lambda x: x.stem == "07_apocalypse")
    build.make_site(root)
    return root / "site"


@pytest.fixture
def opened(site, browser):
    context = browser.new_context(offline=True)

    def opened(name, width=1200):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.goto((site / f"{name}.html").as_uri())
        return page

    yield opened
    context.close()


def code_on(page):
    return page.locator("article .language-python code").all_text_contents()


@pytest.mark.parametrize("name", ["index", LESSON])
def test_a_search_for_a_status_leads_to_its_meaning(opened, name):
    page = opened(name)
    page.locator(".md-search__button").click()
    page.get_by_role("combobox").fill("STALLED")
    first = page.locator("ol a[href*='.html']").first
    expect(first).to_contain_text("No step lowers the cost")
    first.click()
    expect(page).to_have_url(re.compile(r"/api\.html.*Status\.STALLED"))


def test_the_reference_lists_every_status(opened):
    page = opened("api")
    for status in Status:
        assert page.locator(f"[id='pymanopt_variety.Status.{status.name}']").count()


def test_the_home_page_installs_and_solves_with_autograd(opened):
    page = opened("index")
    expect(page.locator("article .language-sh")).to_contain_text("pip install")
    code = code_on(page)[0]
    assert "pymanopt.function.autograd" in code and "Converged" in run_python(code)


def test_a_block_that_needs_earlier_ones_says_so(opened):
    block = opened("costs").locator(".language-python", has_text="def cost(u, s, vt)")
    expect(block).to_contain_text("Run the blocks above first")


@pytest.mark.parametrize("name", ["trap", LESSON])
@pytest.mark.parametrize("width", [390, 1200])
def test_figures_suit_the_screen(opened, name, width):
    page = opened(name, width)
    images = page.locator("article img").all()
    assert len(images) == 2
    for image in images:
        path = Path(unquote(urlparse(image.evaluate("x => x.currentSrc")).path))
        assert path.stem.endswith("_narrow") == (width == 390)
        # A narrow picture has 150 dots an inch, and labels of 10 points.
        (dots,) = struct.unpack(">I", path.read_bytes()[16:20])
        assert width > 390 or 10 / 72 * 150 * image.bounding_box()["width"] / dots > 10
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_solutions_run_as_copied_and_as_downloaded(opened, site, tmp_path):
    copied = "\n".join(code_on(opened(SOLUTION)))
    for code in copied, (site / f"{SOLUTION}.py").read_text("utf-8"):
        quiet = "import matplotlib.pyplot as plt\nplt.show = lambda: None\n"
        last = "\nprint(check(answer))"
        assert run_python(quiet + code + last, cwd=tmp_path).endswith("Right.\n")


def test_no_download_has_a_link_that_needs_the_site_beside_it(site):
    notebooks = [*site.glob("examples/**/*.ipynb")]
    assert len(notebooks) > 40
    for path in notebooks:
        cells = json.loads(path.read_text("utf-8"))["cells"]
        text = "".join("".join(x["source"]) for x in cells if x["cell_type"] != "code")
        assert not re.findall(r"\]\((?!https://)", text)
        for name in re.findall(r"`(\S+)` in the manual", text):
            assert (site / name).exists()


def test_the_movable_figure_leads_back(opened):
    page = opened("trap-figure")
    page.get_by_role("link", name="lesson 7").click()
    expect(page.locator("h1")).to_contain_text("An apocalypse")
