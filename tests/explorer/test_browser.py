"""The page in Chromium, as a person uses it. `make test-browser` runs these."""

import io
import os
import re
import shutil
import tomllib
from fractions import Fraction
from urllib.parse import parse_qsl

import numpy as np
import pytest
import xarray as xr
from exploring import HOSTILE, bent_fli, command
from matplotlib.image import imread
from truth import MU, REFERENCE

import jaxfli as jf
from jaxfli.cli import main

if not (BROWSER := os.environ.get("JAXFLI_TEST_BROWSER")):
    reason = "the explorer's page is not tested in a browser; `make test-browser` does, in Chromium"
    pytest.skip(reason, allow_module_level=True)

from playwright.sync_api import expect, sync_playwright

POINT = REFERENCE["cr3bp"]["heteroclinic_L1_to_L2"]
PATIENCE = 120_000
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which(BROWSER)
    assert program, f"{BROWSER} is not installed."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def quickstart():
    with command("quickstart") as (_, url):
        yield url


@pytest.fixture
def user(browser):
    size, clipboard = {"width": 1400, "height": 900}, ["clipboard-read", "clipboard-write"]
    with browser.new_context(viewport=size, permissions=clipboard) as context:
        page, errors = context.new_page(), []
        page.set_default_timeout(PATIENCE)
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
        yield User(page)
    assert errors == []


class User:
    def __init__(self, page):
        self.page = page

    @property
    def keys(self):
        return dict(parse_qsl(self.page.evaluate("location.hash")[1:]))

    def open(self, url):
        self.page.goto(url)
        self.wait()

    def wait(self, state="done"):
        """Past the rest that ends a gesture, and then until the picture is there."""
        self.page.evaluate("new Promise(done => setTimeout(done, 200))")
        expect(self.page.locator("body")).to_have_attribute("data-state", re.compile("done|failed"))
        self.page.evaluate("new Promise(requestAnimationFrame)")
        found = self.page.get_attribute("body", "data-state")
        assert found == state, self.page.text_content("#problem-text")

    def place(self, across, up):
        """On the screen, from offsets in widths of the view."""
        box = self.page.locator("#picture").bounding_box()
        x = box["x"] + 84 + (box["width"] - 106) * (0.5 + across)
        return x, box["y"] + 14 + (box["height"] - 62) * (0.5 - up)

    def hover(self, across, up):
        self.page.mouse.move(*self.place(across, up))
        return self.terms("#tooltip")

    def terms(self, selector):
        parts = (self.page.locator(f"{selector} {tag}").all_text_contents() for tag in ("dt", "dd"))
        return dict(zip(*parts, strict=True))

    def pixels(self):
        """Of the picture, but for its edges and its buttons."""
        (left, top), (right, bottom) = self.place(-0.49, 0.49), self.place(0.42, -0.49)
        clip = {"x": left, "y": top, "width": right - left, "height": bottom - top}
        return imread(io.BytesIO(self.page.screenshot(clip=clip)))[..., :3]

    def type(self, label, text, state="done"):
        self.page.get_by_label(label, exact=True).fill(text)
        self.page.keyboard.press("Enter")
        self.wait(state)

    def save(self, button, path):
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=button).click()
        download.value.save_as(path)
        return path


def value(shown):
    assert shown.endswith(" (ok)")
    return float(shown.split()[0])


def test_zooming_panning_and_going_back(user, quickstart):
    user.open(f"{quickstart}#points=101")
    assert user.hover(0.3, 0.45)["stable"] == "forbidden"
    under = user.hover(0.1, 0.2)
    assert (under["x"], under["vx"]) == ("1.048", "0.06")
    user.page.mouse.wheel(0, -150)
    user.wait()
    zoomed = user.keys
    assert (zoomed["width.x"], zoomed["width.vx"]) == ("0.04", "0.15")
    assert float(user.hover(0.1, 0.2)["x"]) == pytest.approx(1.048, abs=4e-4)
    assert float(user.page.get_by_label("time of stable").get_attribute("placeholder")) > 5

    user.page.mouse.down()
    user.page.mouse.move(*user.place(-0.15, 0.2), steps=4)
    user.page.mouse.up()
    user.wait()
    assert Fraction(user.keys["center.x"]) - Fraction(zoomed["center.x"]) == Fraction("0.01")

    user.page.go_back()
    user.page.reload()
    user.wait()
    expect(user.page.get_by_label("x centre", exact=True)).to_have_value(zoomed["center.x"])
    user.page.keyboard.press("0")
    assert user.keys == {"points": "101"}


def test_a_changed_parameter_gives_the_scans_numbers_and_its_config_too(
    user, quickstart, tmp_path, monkeypatch
):
    user.open(f"{quickstart}#points=21")
    for label, text in {
        "jacobi": "3.036",
        "time of stable": "4",
        "radius of stable": "0.02",
    }.items():
        user.type(label, text)
    user.type("tolerance", "1e-12")
    system = jf.CR3BP(MU, "3.036")
    stable = jf.FLI(4, jf.Window(jf.lyapunov_orbit(system, "L2"), 0.02))
    grid = {"x": jf.Axis("1", "1.08", 21), "vx": jf.Axis("-0.15", "0.15", 21), "y": 0}
    truth = jf.scan(system, grid, {"stable": stable}).stable.values
    for cell in np.argsort(-np.nan_to_num(truth[1:-1, 1:-1]), axis=None)[:40:8]:
        i, j = np.add(np.unravel_index(cell, (19, 19)), 1)
        shown = user.hover(i / 20 - 0.5, j / 20 - 0.5)["stable"]
        assert value(shown) == pytest.approx(truth[i, j], rel=1e-6)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
    user.save("Save config", "view.toml")
    assert main(["scan", "view.toml"]) == 0
    again = xr.open_zarr("view.zarr", consolidated=False).stable
    np.testing.assert_allclose(again, truth, atol=1e-7)
    assert imread(user.save("Save figure", "view.png")).shape[0] > 500


def test_a_click_is_refined_to_the_papers_point_and_followed_to_1e_20(user, quickstart):
    page = user.page
    user.open(f"{quickstart}#points=101&center.x=1.04&center.vx=0.046&width.x=0.01&width.vx=0.01")
    page.mouse.click(*user.place(0.12, 0.01))
    expect(page.locator("#orbit-legend")).to_contain_text("periodic orbit")
    expect(page.locator("#orbit-legend")).to_contain_text("body")
    assert user.terms("#orbit-state")["x"] == "1.0412"

    def assert_within(error):
        for name, text in user.terms("#marks").items():
            assert abs(Fraction(text) - Fraction(POINT[name])) < error

    page.get_by_role("button", name="Refine the point").click()
    page.get_by_role("button", name="Centre").click()
    assert_within(1e-13)
    page.get_by_role("button", name="More digits").click()
    expect(page.get_by_role("button", name="More digits")).to_have_count(0)
    assert_within(1e-25)
    page.get_by_role("button", name="Copy", exact=True).click()
    copied = tomllib.loads(
        "at = " + page.evaluate("navigator.clipboard.readText()"), parse_float=str
    )
    assert copied["at"] == user.terms("#marks")

    user.type("points on a side", "11")
    page.locator("#picture").focus()
    for _ in range(18):
        page.keyboard.press("PageUp")
    user.wait()
    assert user.keys["width.x"] == "1e-20"
    expect(page.locator("#facts")).to_contain_text("double-double")
    assert "x − 1.04123977735147391205" in page.get_attribute("#picture", "aria-description")
    middle, *around = (user.hover(*at) for at in [(0, 0), (0.2, 0), (-0.2, 0), (0, 0.2), (0, -0.2)])
    for name in ("stable", "unstable"):
        assert value(middle[name]) > 1 + max(value(one[name]) for one in around)


def test_a_maps_connections_are_marked_and_its_manifolds_grown(user):
    page, known = user.page, REFERENCE["standard_map_homoclinic"]
    with jf.explore("standard-map-connections", browser=False, block=False) as explorer:
        user.open(
            f"{explorer.url}#points=101&center.p=1.8&width.p=0.3&center.theta=3.1&width.theta=0.5"
        )
        page.keyboard.press("a")
        expect(page.locator("#search-note")).to_contain_text("found in view")
        page.get_by_role("button", name="Copy all").click()
        table = np.loadtxt(
            page.evaluate("navigator.clipboard.readText()").splitlines()[1:], delimiter=",", ndmin=2
        )
        assert np.abs(table[:, :2] - [np.pi, float(known["p"])]).sum(axis=1).min() < 1e-11

        page.get_by_role("button", name="Clear").click()
        page.keyboard.press("1")
        page.keyboard.press("2")
        user.wait()
        assert user.pixels().min() == 1
        page.get_by_label("grown manifolds", exact=True).check()
        expect(page.locator("#legend")).to_contain_text("grown stable manifold")
        assert user.pixels().min() < 0.5


def test_a_users_map_with_three_axes_and_a_hostile_title(user, bent):
    user.open(f"{bent.url}#points=11")
    expect(user.page.locator("h1")).to_have_text(HOSTILE)
    assert user.page.locator("img").count() == 0
    user.page.get_by_label("slice of rate").press("End")
    user.wait()
    assert value(user.hover(0.2, 0)["fli"]) == pytest.approx(bent_fli(0.7, 5))
    user.page.get_by_label("axis up").select_option("rate")
    user.wait()
    assert value(user.hover(0.2, 0)["fli"]) == pytest.approx(bent_fli(0.7, 3.5))


def test_mistakes_are_shown_in_words_and_can_be_left(user, bent):
    user.open(f"{bent.url}#points=11")
    for label, text, words in [
        ("time of fli", "1e9", "limit of 200"),
        ("a width", HOSTILE, HOSTILE),
    ]:
        user.type(label, text, "failed")
        expect(user.page.get_by_role("alert")).to_contain_text(words)
        user.page.go_back()
        user.wait()
        expect(user.page.get_by_role("alert")).to_be_hidden()


def test_a_ridge_thinner_than_a_pixel_is_drawn_from_a_stored_result(user):
    grid = {"theta": jf.Axis(0, 1, 3000), "p": jf.Axis(0, 1, 50)}
    data = jf.scan(jf.StandardMap(0), grid, {"fli": jf.FLI(1)})
    data.fli[:] = 0
    data.fli[100:2700:131] = 1
    with jf.explore(data, browser=False, block=False) as explorer:
        user.page.set_viewport_size({"width": 700, "height": 900})
        user.open(f"{explorer.url}#points=1001")
        expect(user.page.get_by_role("button", name="Refine the point")).to_be_hidden()
        is_lit = user.pixels()[100, :, 0] > 0.5
    assert np.count_nonzero(np.diff(is_lit.astype(int)) == 1) == 20
