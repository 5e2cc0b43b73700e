"""The figure of the trap, in a real browser and with no network."""

from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from pymanopt_variety import P2GD, P2GDR, gallery

PAGE = Path(__file__).parent.parent / "docs/trap-figure.html"


@pytest.fixture(params=[1200, 375], ids=["laptop", "phone"])
def page(browser, request):
    size = {"width": request.param, "height": 900}
    page, errors, requests = browser.new_page(viewport=size, offline=True), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda sent: requests.append(sent.url))
    page.goto(PAGE.as_uri())
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= request.param
    assert not errors and requests == [PAGE.as_uri()]
    page.close()


def shown(page, method):
    marks = page.locator(f"#{method}-iterates circle")
    places = marks.evaluate_all("marks => marks.map(mark => mark.dataset.at)")
    return np.array([place.split(",") for place in places], float)


def assert_shows(page, start, delta):
    expect(page.locator("#from")).to_have_text(f"From diag(2, {start[0]}, {start[1]}):")
    expect(page.locator("#delta-value")).to_have_text(str(delta))
    settings = {"initial_step_size": 1.6, "sufficient_decrease": 0.2}
    for optimizer in (P2GD(**settings), P2GDR(delta=delta, **settings)):
        run = optimizer.iterate(
            gallery.apocalypse().problem, initial_point=np.diag([2, *start])
        )
        path = np.array([iterate.point.to_dense().diagonal()[1:] for iterate in run])
        assert np.allclose(shown(page, str(optimizer).lower()), path[:31], atol=1e-3)


def drag(page, handle, x22, x33):
    """To a place in the plane, which spans 370 by 380 of the picture's 420 units."""
    box = page.locator("#plane").bounding_box()
    x, y = 40 + (x22 + 0.6) / 1.9 * 370, 390 - (x33 + 0.6) / 2.6 * 380
    page.locator(handle).hover()
    page.mouse.down()
    scale = box["width"] / 420
    page.mouse.move(box["x"] + scale * x, box["y"] + scale * y, steps=3)
    page.mouse.up()


def test_dragging_shows_the_iterates_of_the_library(page):
    assert_shows(page, (1, 0), 0.1)
    expect(page.locator("#p2gd")).to_contain_text("-0.500. It is trapped")
    expect(page.locator("#p2gdr")).to_contain_text("rank reduction in iteration 6")
    drag(page, "#delta-handle", 0.31, -0.1)
    drag(page, "#start-handle", 0.62, 0.05)
    assert_shows(page, (0.6, 0), 0.3)
    drag(page, "#start-handle", 0.05, 0.68)
    assert_shows(page, (0, 0.7), 0.3)
    expect(page.locator("#p2gd")).to_contain_text("reaches the minimum")


def test_the_keys_and_the_button_move_it_too(page):
    page.locator("#delta").press("Home")
    page.locator("#start").press("ArrowLeft")
    assert_shows(page, (0.9, 0), 0.0001)
    page.locator("#iteration").fill("2")
    assert np.allclose(shown(page, "p2gd")[:, 0], 0.9 * 0.6 ** np.arange(3), atol=1e-3)
    page.clock.install()
    page.locator("#play").click()
    page.clock.run_for(20_000)
    expect(page.locator("#iteration-value")).to_have_text("30")


def test_the_verdict_is_in_sight_of_the_whole_plane_on_a_phone(browser):
    page = browser.new_page(viewport={"width": 390, "height": 640})
    page.goto(PAGE.as_uri())
    page.locator("#plane").evaluate("plane => plane.scrollIntoView(false)")
    before = page.locator("#plane").bounding_box()
    drag(page, "#start-handle", 0.05, 0.68)
    for name in "#verdict", "#plane":
        expect(page.locator(name)).to_be_in_viewport(ratio=0.99)
    verdict, plane = (page.locator(x).bounding_box() for x in ("#verdict", "#plane"))
    assert plane == before and verdict["y"] + verdict["height"] <= plane["y"] + 1
    page.close()


def test_it_explains_its_marks_and_has_a_dark_mode(page):
    expect(page.locator("#legend")).to_contain_text("yellow band, where")
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).not_to_have_css("background-color", light)
