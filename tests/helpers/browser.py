"""Fixtures and actions for the tests that drive the interactive page in headless Chromium."""

import re
import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM_FLAGS = "--disable-background-networking", "--disable-component-update", "--disable-gpu"


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)


@pytest.fixture
def opened(browser, tmp_path):
    """A function that opens a result's page. The page must log no error and fetch nothing."""
    contexts, errors = [], []

    def open_page(result, width=1300, **device):
        result.explore(tmp_path / "answer.html")
        viewport = {"width": width, "height": 900}
        contexts.append(browser.new_context(offline=True, viewport=viewport, **device))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("request", lambda asked: asked.url[:4] == "http" and errors.append(asked.url))
        page.goto((tmp_path / "answer.html").as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not errors


def download(page):
    """Clicks the download button, and returns the file's path."""
    with page.expect_download() as file:
        page.click("#download")
    return file.value.path()


def downloaded(page):
    return pd.read_csv(download(page))


def rail_point(page, axis, share):
    """The pixel at a fraction of the height of one of the parallel axes, scrolled into view."""
    rail = page.locator(".rail").nth(axis)
    rail.scroll_into_view_if_needed()
    box = rail.bounding_box()
    return box["x"] + 14, box["y"] + (1 - share) * box["height"]


def drag(page, axis, start, end):
    """Drags along one of the parallel axes, between two fractions of its height."""
    page.mouse.move(*rail_point(page, axis, start))
    page.mouse.down()
    page.mouse.move(*rail_point(page, axis, end), steps=3)
    page.mouse.up()
    drawn(page)


def drawn(page):
    """Waits until the page has drawn its state."""
    page.evaluate("new Promise(requestAnimationFrame)")


def type_limit(page, label, value):
    box = page.get_by_label(label, exact=True)
    box.fill(str(value))
    box.press("Enter")
    drawn(page)


def expect_shown(page, count):
    expect(page.locator("#count")).to_have_text(re.compile(f"^{count} of "))
