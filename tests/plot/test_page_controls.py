"""The interactive page's filters and state, by mouse, keyboard and touch."""

import numpy as np
import pytest
from playwright.sync_api import expect

import jaxmmo as mmo
from tests.helpers import made_up, sampled
from tests.helpers.browser import downloaded, drag, drawn, expect_shown, rail_point, type_limit

pytestmark = pytest.mark.xdist_group("browser")
ALLOYS = ["carbon", "stainless", "bronze"]
TRAVEL = 1
"""The position of that objective among the parallel axes."""


def springs():
    """Travels of 0 to 40 mm in steps of 0.5, in three alloys. The diameters fill little of their
    range, so the page opens in close-up."""
    travel = np.linspace(0, 40, 81)
    space = {"diameter": mmo.Real(0, 1000), "alloy": mmo.Choice(ALLOYS)}
    labels = {"space": space, "objectives": ["cost", "travel"], "maximize": "travel"}
    x = np.column_stack([100 + travel, np.arange(81) % 3])
    return made_up.result(x, np.column_stack([travel**2 / 100, travel]), **labels)


def controls(page):
    """Everything that the page shows of its state."""
    drawn(page)
    return page.evaluate("""() => [
        ...[...document.querySelectorAll("input, select")].map((c) => [c.value, c.checked]),
        ...["count", "filters", "rows", "range", "reach"].map((id) => $(id).textContent),
        ...[...document.querySelectorAll("section > canvas")].map((c) => c.toDataURL()),
    ]""")


def change_every_control(page):
    page.locator("#rows tbody tr").nth(2).click()
    type_limit(page, "travel at least", 5)
    page.locator("#modes input").nth(1).uncheck()
    page.fill("#tolerance", "12")
    page.click("#close-up")
    page.locator("#front select").first.select_option(label="cost")
    page.locator("#rows th", has_text="cost").dblclick()
    page.click("#next")


def test_a_typed_limit_is_exact_and_is_listed_until_it_is_removed(opened):
    page = opened(springs())
    type_limit(page, "travel at least", 20)
    expect(page.locator("#filters")).to_have_text("travel ≥ 20 ×")
    assert downloaded(page).travel.min() == 20
    type_limit(page, "travel at most", 20.75)
    assert sorted(downloaded(page).travel) == [20, 20.5]
    type_limit(page, "travel at least", "")
    expect_shown(page, 42)
    page.click("#filters button")
    expect_shown(page, 81)
    expect(page.get_by_label("travel at most")).to_have_value("")


def test_a_dragged_range_shows_its_limits_and_can_be_resized_and_moved(opened):
    page = opened(springs())
    drag(page, TRAVEL, 0.25, 0.5)
    expect(page.locator("#filters")).to_have_text("travel from 10 to 20 ×")
    drag(page, TRAVEL, 0.5, 0.75)  # Its upper end.
    expect(page.get_by_label("travel at least")).to_have_value("10")
    expect(page.get_by_label("travel at most")).to_have_value("30")
    drag(page, TRAVEL, 0.5, 0.6)  # Its middle.
    expect(page.locator("#filters")).to_have_text("travel from 14 to 34 ×")
    assert downloaded(page).travel.agg(["min", "max"]).tolist() == [14, 34]
    drag(page, TRAVEL, 0.85, 1.05)
    expect(page.locator("#filters")).to_have_text("travel ≥ 14 ×")
    page.mouse.click(*rail_point(page, TRAVEL, 0.1))
    expect_shown(page, 81)


def test_clicking_options_keeps_and_drops_them(opened):
    page = opened(springs())
    for clicked, kept in [(2, {2}), (0, {0, 2}), (2, {0}), (0, {0, 1, 2})]:
        page.locator(".option", has_text=ALLOYS[clicked]).click()
        assert set(downloaded(page).alloy) == {ALLOYS[i] for i in kept}


def test_a_choice_of_many_options_has_a_menu(opened):
    sizes = [f"M{i}" for i in range(30)]
    page = opened(sampled.result(sampled.black_box(mmo.Choice(sizes)), np.arange(30)[:, None]))
    for size in ("M7", "M21"):
        page.select_option(".axis select", size)
        drawn(page)
    assert sorted(downloaded(page).x) == ["M21", "M7"]


def test_a_range_of_angles_may_go_through_zero(opened):
    problem = sampled.black_box(mmo.Real(0, 360, periodic=True))
    page = opened(sampled.result(problem, np.arange(0, 360, 10)[:, None]))
    type_limit(page, "x at least", 340)
    type_limit(page, "x at most", 10)
    assert sorted(downloaded(page).x) == [0, 10, 340, 350]
    expect(page.locator(".range")).to_have_count(2)


def test_a_range_stays_when_the_close_up_is_toggled(opened):
    page = opened(springs())
    drag(page, 2, 0.3, 0.6)
    kept, text = downloaded(page), page.inner_text("#filters")
    assert 0 < len(kept) < 81
    for _ in range(2):
        page.click("#close-up")
        assert downloaded(page).equals(kept) and page.inner_text("#filters") == text


def test_a_filter_goes_to_the_first_page(opened):
    page = opened(springs())
    page.dblclick("#next")
    expect(page.locator("#range")).to_have_text("31–45 of 81")
    type_limit(page, "travel at least", 5)
    expect(page.locator("#range")).to_have_text("1–15 of 71")


def test_reset_gives_the_opening_state(opened):
    page = opened(springs())
    opening = controls(page)
    change_every_control(page)
    page.select_option("#scope", "reaching")
    assert controls(page) != opening
    page.click("#reset")
    assert controls(page) == opening


def test_going_back_restores_the_controls_the_views_and_the_download(opened, tmp_path):
    page = opened(springs())
    change_every_control(page)
    page.select_option("#scope", "reaching")
    before, rows = controls(page), downloaded(page)
    (tmp_path / "other.html").write_text("Another page")
    page.goto((tmp_path / "other.html").as_uri())
    page.go_back()
    assert controls(page) == before and downloaded(page).equals(rows)
    expect(page.locator("#rows tbody tr")).to_have_count(len(rows))


def test_a_stored_state_is_not_applied_to_another_answer(opened, tmp_path):
    page = opened(springs())
    change_every_control(page)
    made_up.three_lines().explore(tmp_path / "answer.html")
    page.reload()
    expect_shown(page, 303)
    expect(page.locator("#tolerance")).to_have_value("5")


def test_the_keyboard_sorts_and_picks_in_the_table_and_leaves_it(opened):
    page = opened(springs())
    page.focus("#next")
    for key in ("Tab", "ArrowRight", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#rows th[aria-sort]")).to_have_text("cost ▲")
    for key in ("Tab", "Home", "ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#rows tr.picked td").nth(3)).to_have_text("1")
    expect(page.locator("#rows tr.picked")).to_be_focused()
    page.keyboard.press("Shift+Tab")
    expect(page.locator("#rows th[aria-sort] button")).to_be_focused()
    for _ in range(2):
        page.keyboard.press("Tab")
    expect(page.locator("#rows :focus")).to_have_count(0)


def test_tab_reaches_the_plots_and_the_axes_and_arrows_pick_in_a_plot(opened):
    page, reached = opened(springs()), set()
    for _ in range(35):
        page.keyboard.press("Tab")
        reached.add(
            page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.title")
        )
    assert {"travel at least", "bronze"} <= reached
    assert len([label for label in reached if label.startswith("Plot of")]) == 2
    page.focus("#front canvas")
    for key in ("End", "ArrowLeft"):
        page.keyboard.press(key)
    expect(page.locator("#differences td.picked").nth(1)).to_have_text("39.5")
    page.keyboard.press("Escape")
    expect(page.locator("#reach-title")).to_have_text("Pick a trade-off")


@pytest.mark.parametrize(("right", "down"), [(-90, 12), (4, -120)], ids=["across", "along"])
def test_a_swipe_over_the_axes_scrolls_and_filters_nothing(opened, right, down):
    x = np.random.default_rng(0).random((40, 12))
    result = made_up.result(x, np.c_[x[:, 0], 1 - x[:, 0]])
    page = opened(result, width=375, has_touch=True, is_mobile=True)
    page.set_viewport_size({"width": 375, "height": 500})
    (x, y), session = rail_point(page, 3, 0.3), page.context.new_cdp_session(page)
    position = "scrollY + $('track').parentElement.scrollLeft"
    start = page.evaluate(position)
    for kind, step in [("Start", 0), *(("Move", k / 6) for k in range(1, 7)), ("End", None)]:
        points = [] if step is None else [{"x": x + step * right, "y": y + step * down}]
        session.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        drawn(page)
    assert page.evaluate(position) > start + 30
    expect_shown(page, 40)
