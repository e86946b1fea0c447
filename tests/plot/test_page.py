"""What the interactive page of `Result.explore` shows, and that it agrees with `Result`."""

import itertools

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import jaxmmo as mmo
from tests.helpers import made_up, sampled
from tests.helpers.browser import download, downloaded, drag, drawn, expect_shown, type_limit

pytestmark = pytest.mark.xdist_group("browser")
MARKUP = "</script><img src=x onerror=alert(1)><!--"
"""A name that would break the page if it were inserted as HTML."""


def test_a_click_highlights_every_design_that_reaches_the_trade_off(opened):
    """The highlighted designs are those that `Result.alternatives` returns."""
    result = made_up.three_lines()
    page = opened(result)
    before = page.locator("#designs canvas").screenshot()
    box = page.locator("#front canvas").bounding_box()
    page.click("#front canvas", position={"x": 0.6 * box["width"], "y": box["height"] - 2})
    expect(page.locator("#differences tbody tr").first).not_to_contain_text("0.25")
    expect(page.locator("#reach-title")).to_have_text("2 distinct designs reach it")
    expect(page.locator("#differences .differs")).to_have_text(["0.5"])
    assert page.locator("#designs canvas").screenshot() != before
    page.select_option("#scope", "reaching")
    lit = downloaded(page)
    expected = result.alternatives(lit[["f1", "f2"]].to_numpy()[0])
    np.testing.assert_allclose(lit[["x1", "x2"]], [design.x for design in expected])


def test_filtering_sorting_and_downloading_rows(opened):
    """The download has exactly the rows that pass the filters, and Reset clears those."""
    result = made_up.three_lines()
    page, table = opened(result), result.to_pandas().drop(columns="seed")
    expect(page.locator("#modes label").last).to_have_text("mode 2 (101, local)")
    drag(page, 2, 0.205, 0.505)
    page.locator("#modes input").nth(1).uncheck()
    expect(page.locator("#count")).to_have_text("60 of 303 designs")
    wanted = table[table.x1.between(0.205, 0.505) & (table["mode"] != 1)]
    pd.testing.assert_frame_equal(downloaded(page), wanted.reset_index(drop=True))
    page.locator("#rows th", has_text="f2").click()
    expect(page.locator("#rows tbody td").nth(4)).to_have_text("0.5")
    page.click("#reset")
    expect(page.locator("#count")).to_have_text("303 of 303 designs")


def test_names_are_escaped_and_choices_and_log_scales_work_on_a_narrow_screen(opened):
    """A user's text becomes neither HTML in the page nor a formula in the download."""
    space = {MARKUP: mmo.Choice(["=1+1", MARKUP, "a,b"]), "rate": mmo.Real(1e-6, 1, log=True)}
    x, f = [[0, 1e-5], [1, 1e-3], [2, 0.1]], [[1], [1], [1]]
    labels = {"space": space, "name": MARKUP, "objectives": ["@cost"]}
    page = opened(made_up.result(x, f, violation=np.array([0, 0, 2]), **labels), width=375)
    expect(page.locator("h1")).to_have_text(f"{MARKUP}, by hand")
    expect(page.locator("#rows tr.infeasible")).to_contain_text("a,b")
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    table = downloaded(page)
    assert sorted(table[MARKUP]) == ["'=1+1", MARKUP, "a,b"] and "'@cost" in table
    drag(page, 2, 0.4, 0.6)
    expect(page.locator("#count")).to_have_text("1 of 3 designs")
    assert downloaded(page)["rate"].tolist() == [1e-3]


@pytest.mark.thorough
def test_ten_thousand_rows_of_a_hundred_variables_and_ten_objectives(opened):
    """The largest page that the docs promise still loads, and can be filtered."""
    rng = np.random.default_rng(0)
    x, f = rng.random((10_000, 100)).round(3), rng.dirichlet(np.ones(10), 10_000)
    page = opened(made_up.result(x, f, np.arange(10_000) % 20))
    expect(page.locator("#rows tbody tr")).to_have_count(15)
    drag(page, 111, 0.5, 1.05)  # x100, after ten objectives and two principal components.
    expect(page.locator("#count")).to_have_text(f"{(x[:, -1] >= 0.5).sum()} of 10000 designs")


def test_the_page_works_in_a_notebook(browser):
    """The script runs inside the sandboxed frame of `_repr_html_`."""
    page = browser.new_page()
    page.set_content(made_up.three_lines().explore()._repr_html_())
    expect(page.frame_locator("iframe").locator("#count")).to_have_text("303 of 303 designs")


ARC = np.linspace(-40, 40, 41)
MIRRORED_F = np.column_stack([np.abs(ARC), -np.abs(ARC)])
"""One curve that folds back, so that each trade-off is reached on both sides of 0."""


@pytest.mark.parametrize(
    ("space", "features", "x", "count"),
    [
        (mmo.Real(0, 360, periodic=True), None, ARC[:, None] % 360, 2),
        (mmo.Real(-40, 40), np.abs, ARC[:, None], 1),
        (mmo.Real(-40, 40), lambda x: np.full(30, x), ARC[:, None], 2),
    ],
    ids=["angle", "symmetry", "many features"],
)
def test_the_page_and_choose_agree_on_what_is_distinct(opened, space, features, x, count):
    problem = sampled.black_box(space, features=features)
    result = sampled.result(problem, x, MIRRORED_F, subsets=np.zeros(41, int))
    pick, page = result.choose(), opened(result)
    page.select_option("#scope", "reaching")
    lit = downloaded(page)
    assert list(lit.columns) == list(result.to_pandas().columns[1:]) and len(lit) == count
    assert sorted(lit.x) == sorted(design.x[0] for design in (pick, *pick.alternatives))


def test_the_page_and_choose_agree_on_orders_that_tie(opened):
    """Each trade-off is reached by 24 orders, of which some are neighbours."""
    x = np.array(list(itertools.permutations(range(5))))
    f = np.column_stack([x[:, 0], (4 - x[:, 0]) ** 2])
    result = sampled.result(sampled.black_box(mmo.Permutation(5)), x, f)
    pick, page = result.choose(), opened(result)
    page.select_option("#scope", "reaching")
    lit = downloaded(page)[list(result.problem.variables)].to_numpy().tolist()
    assert sorted(lit) == sorted(design.x.tolist() for design in (pick, *pick.alternatives))
    assert len(lit) == 24


def test_the_page_and_choose_allow_for_noise_alike(opened):
    """With these errors, the mode that is 0.2 worse may reach the trade-off too."""
    result = sampled.with_errors(made_up.three_lines(), 0.06)
    assert len(result.choose().alternatives) == 2
    expect(opened(result).locator("#reach-title")).to_have_text("3 distinct designs reach it")


def test_the_page_shows_standard_errors(opened):
    result = sampled.with_errors(made_up.three_lines(), [0.03, np.nan], samples=7)
    page = opened(result)
    expect(page.locator("#differences")).to_contain_text("0.25 ± 0.03")
    expect(page.locator("#differences")).to_contain_text("0.5 ± ?")
    table = downloaded(page)
    assert (table.f1_se == 0.03).all() and table.f2_se.isna().all() and (table.samples == 7).all()
    page.locator("#modes input").nth(1).uncheck()
    drawn(page)
    with_bars = page.locator("#front canvas").screenshot()
    page.evaluate("objectives[0].errors.fill(0); drawViews()")
    assert page.locator("#front canvas").screenshot() != with_bars


def test_a_real_run_with_a_local_mode_reaches_the_page(opened):
    """MMF11 has a global subset at x2 = 0.25, and a local one at x2 = 0.75."""
    result = mmo.minimize("MMF11", mmo.CoMMEA(pop_size=100, epsilon=0.3), evaluations=6000)
    best, local = result.modes()
    np.testing.assert_allclose([np.median(m.x[:, 1]) for m in (best, local)], [0.25, 0.75], 0.1)
    page = opened(result)
    labels = [f"mode 0 ({best.size})", f"mode 1 ({local.size}, local"]
    expect(page.locator("#modes label")).to_contain_text(labels)
    page.click("#hide-local")
    expect_shown(page, best.size)
    np.testing.assert_allclose(np.sort(downloaded(page).x2), np.sort(best.x[:, 1]), 1e-6)
    page.get_by_label("Show only mode 1").click()
    expect_shown(page, local.size)
    page.locator("#rows tbody tr").first.click()
    expect(page.locator("#differences th.picked")).to_have_text("★ picked, mode 1, local")
    table = downloaded(page)
    assert table.local.all()
    np.testing.assert_allclose(np.sort(table.x2), np.sort(local.x[:, 1]), 1e-6)


def test_the_picked_design_is_marked_and_comes_first_among_its_alternatives(opened):
    page = opened(made_up.three_lines())
    page.locator("#rows th", has_text="f1").click()
    page.locator("#rows tbody tr").nth(3).click()  # The second design of mode 1.
    expect(page.locator("#rows tr.picked td")).to_have_text(
        ["★ 1", "false", "0.01", "0.9", "0.01", "0.5"]
    )
    headings = page.locator("#differences thead th")
    expect(headings).to_have_text(["", "★ picked, mode 1", "● mode 0"])
    expect(page.locator("#differences td.picked")).to_have_text(["0.01", "0.9", "0.5", "0.01"])
    type_limit(page, "x2 at most", 0.2)
    expect(headings).to_have_text(["", "★ picked, mode 1, filtered out", "● mode 0"])


def test_the_download_has_the_mark_by_which_excel_knows_utf8(opened):
    result = made_up.three_lines(objectives=["cost in €", "Δv"])
    content = download(opened(result)).read_bytes()
    assert content.startswith("\ufeffmode,local,x1,x2,cost in €,Δv\r\n".encode())


@pytest.mark.filterwarnings("ignore:float32 cannot resolve")
def test_forty_variables_and_thirty_modes_can_be_read(opened):
    rng, t = np.random.default_rng(0), np.tile(np.linspace(0, 1, 10), 30)
    modes = np.arange(300) // 10
    x = (rng.random((30, 40))[modes] * 0.9 + 0.02 * t[:, None]) * 1e-3 - 1.23456
    space = {f"thickness_of_layer_{i}": mmo.Real(-1.23456, -1.23356) for i in range(40)}
    result = made_up.result(x[:-8], np.c_[1e4 * t, 1 - t][:-8], modes[:-8], space=space)
    page = opened(result)
    for selector in ("#rows th", "#differences th", ".axis b"):
        box = page.locator(selector, has_text="f2").bounding_box()
        assert box["x"] + box["width"] < 1300
    cut_off = """[...document.querySelectorAll("th, td, .axis b, .axis input")].filter((cell) => {
        if (cell.placeholder) cell.value = cell.placeholder;
        return cell.scrollWidth > cell.clientWidth + 1;
    }).length"""
    assert page.evaluate(cut_off) == 0
    assert page.locator("#modes label", has_text="unsure").count() == 1
    expect(page.locator("#key")).to_contain_text("Unsure: the designs are too few")
    page.click("#no-modes")
    expect_shown(page, 0)
    page.get_by_label("Show only mode 29").click()
    expect_shown(page, result.modes()[29].size)
    page.click("#all-modes")
    expect_shown(page, 292)


def test_bits_open_on_their_principal_components_which_the_download_leaves_out(opened):
    x = np.tril(np.ones((8, 8)))
    result = sampled.result(sampled.black_box(mmo.Integer(0, 1, shape=8)), x)
    page = opened(result)
    expect(page.locator("#designs option:checked")).to_have_text(["component 2", "component 1"])
    type_limit(page, "x[5] at least", 1)
    assert list(downloaded(page).columns) == list(result.to_pandas().columns[1:])
    expect_shown(page, 3)
