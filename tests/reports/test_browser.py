"""Reports in a real browser, with no network."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import misnash_pyomo as mn
from tests.cli.running import misnash

pytestmark = pytest.mark.filterwarnings("ignore:.*not an equilibrium over the true grid")

FIRM, NODE, LINE = "<script>", "</script><b>Port</b> & %{x}", '<a href="x">Spur</a>'
QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
MARKET = mn.Market.from_tables(
    periods={"period": ["<i>dawn", "noon", "007"]},
    nodes={"node": ["Pit", NODE], "intercept": [60, 100], "slope": [1, 1]},
    nodes_intercept={"period": ["<i>dawn", "noon", "007"], NODE: [100, 140, 90]},
    plants={
        "firm": [FIRM, "B", "C"],
        "node": ["Pit", "Pit", NODE],
        "cost": [5, 10, 40],
        "capacity": 60,
    },
    storage={"firm": ["C"], "node": NODE, "power": 5, "energy": 8},
    lines={"line": [LINE], "from": "Pit", "to": NODE, "reactance": 1, "limit": 15},
    settings={"design": "pool", "currency": "EUR", "unit": "MW"},
)


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    names = [os.environ.get("MISNASH_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("no Chromium was found: install it, or name it in MISNASH_BROWSER")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@contextmanager
def opened(browser, path, width, **options):
    """The page once all is drawn. It must raise no error, and ask for nothing but itself."""
    page, errors, requests = (
        browser.new_page(offline=True, viewport={"width": width, "height": 800}, **options),
        [],
        [],
    )
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: errors.append(line.text) if line.type == "error" else None)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    for plot in page.locator(".plot").all():
        plot.locator(".main-svg :is(.trace, .hm)").first.wait_for(state="attached")
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (errors, requests) == ([], [path.as_uri()])
    page.close()


def figure(page, title):
    return page.locator("[data-figure]").filter(
        has=page.get_by_role("heading", name=title, exact=True)
    )


def plotted(chart):
    script = "plot => plot._fullData.map(trace => Array.from(trace.y))"
    return np.array(chart.locator(".plot").evaluate(script), float)


def test_the_report_of_a_market(browser, tmp_path):
    mn.write_market(MARKET, tmp_path / "m")
    misnash("solve", tmp_path / "m", "--report", tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html", 1100) as page:
        assert page.locator("h2").all_inner_texts() == [
            "Findings", "Prices", "Grid", "Dispatch", "Market power", "Assumptions",
        ]  # fmt: skip
        assert LINE in page.locator("#findings").inner_text()
        assert FIRM in figure(page, "Firms").locator("tbody th").all_inner_texts()
        assert FIRM in figure(page, "Output by firm").locator(".legendtext").all_text_contents()
        assert page.locator("main script, main b, main i").count() == 0

        prices = figure(page, "Prices over time")
        prices.get_by_role("combobox").select_option(f"Node {NODE}")
        assert prices.locator(".legendtext").all_text_contents() == ["market", f"Node {NODE}"]
        assert prices.locator(".xtick").all_text_contents() == ["<i>dawn", "noon", "007"]
        assert plotted(prices)[1] == approx(mn.solve(MARKET).prices[:, 1])

        grid = figure(page, "Prices and congestion")
        for point, name in (1, NODE), (2, LINE):
            grid.locator(".points .point").nth(point).hover(force=True)
            grid.locator(".hovertext", has_text=name).wait_for()


def test_the_report_of_a_comparison_on_a_phone(browser, tmp_path):
    found = mn.compare(MARKET, merge=[FIRM, "B"], sweep={"plants.cost": ["50%", "80%"]}, workers=1)
    mn.write_report(found, tmp_path / "report.html")
    prices = found.tables()["cases"].set_index("case")["average_price"]
    with opened(browser, tmp_path / "report.html", 375) as page:
        findings = page.locator("#findings").inner_text()
        assert f"from {prices['base']:.2f} to {prices['merger']:.2f}" in findings
        assert f"{FIRM} + B" in findings
        cases = figure(page, "The cases side by side")
        cases.get_by_role("combobox").select_option("HHI")
        assert plotted(cases).T.ravel() == approx(found.tables()["cases"]["hhi"][2:])


@pytest.fixture(scope="module")
def remedy(tmp_path_factory):
    found = mn.compare(MARKET, merge=[FIRM, "C"], divest=["plant3"], workers=1)
    mn.write_report(found, path := tmp_path_factory.mktemp("remedy") / "report.html")
    return found, path


def test_one_menu_changes_every_chart_and_no_scale(browser, remedy):
    script = "p => (({cmax, color}) => [cmax, Math.max(...color)])(p._fullData.at(-2).marker)"
    with opened(browser, remedy[1], 1280) as page:
        grid = figure(page, "Price changes and congestion").locator(".plot")
        scale, rise = grid.evaluate(script)
        assert page.locator("section:not(#findings) select").count() == 0
        page.locator("#case").select_option("merger with divestiture")
        assert grid.evaluate(script)[0] == scale == approx(rise) and grid.evaluate(script)[1] < rise
        for title in "Prices over time", "Prices by node", "Output by firm", "Profit by firm":
            assert (
                figure(page, title).locator(".legendtext").first.text_content()
                == "merger with divestiture"
            )
        assert "…" not in figure(page, "The cases side by side").inner_text()


def test_paper_has_every_case_whole_and_no_heading_alone(browser, remedy, tmp_path):
    if shutil.which("pdftotext") is None:
        pytest.skip("pdftotext is absent: install Poppler")
    with opened(browser, remedy[1], 1280) as page:
        page.pdf(path=tmp_path / "report.pdf", format="A4")
        headings = {*page.locator("h2, h3").all_text_contents()}

    def read(option):
        return subprocess.check_output(
            ["pdftotext", option, tmp_path / "report.pdf", "-"], text=True
        )

    text = read("-layout")
    for title in "Prices over time", "Price changes and congestion", "Profit by firm":
        assert f"{title}: merger\n" in text and f"{title}: merger with divestiture" in text
    assert headings.isdisjoint(
        sheet.strip().splitlines()[-1].strip() for sheet in text.split("\f")[:-1]
    )
    boxes = read("-bbox")
    right_edges = map(float, re.findall(r'xMax="([\d.]+)"', boxes))
    paper = float(re.search(r'<page width="([\d.]+)"', boxes)[1])  # Chromium rounds A4 up.
    assert 500 < max(right_edges) <= paper - 42  # Less the margin, in points.


def test_a_swipe_scrolls_the_page_and_a_table_keeps_its_names(browser, remedy):
    with opened(browser, remedy[1], 390, has_touch=True, is_mobile=True) as page:
        plot = figure(page, "Prices over time").locator(".plot")
        plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
        ranges = "plot => [plot.layout.xaxis.range, plot.layout.yaxis.range]"
        before, top, touch = (
            plot.evaluate(ranges),
            page.evaluate("scrollY"),
            page.context.new_cdp_session(page),
        )
        for step in range(9):
            kind = "touchMove" if step else "touchStart"
            points = [{"x": 200 + 3 * step, "y": 460 - 18 * step}]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        page.wait_for_timeout(300)
        assert page.evaluate("scrollY") > top + 50 and plot.evaluate(ranges) == before

        table = figure(page, "Cases")
        left = table.locator("tbody th").first.bounding_box()["x"]
        assert (
            table.locator(".scroll").evaluate("box => (box.scrollLeft = 999, box.scrollLeft)") > 50
        )
        assert table.locator("tbody th").first.bounding_box()["x"] == left
        assert table.locator(".scroll").evaluate("box => box.scrollHeight <= box.clientHeight")


@pytest.mark.parametrize(
    ("locale", "dialect"), [("en-GB", {}), ("de-DE", {"sep": ";", "decimal": ","})]
)
def test_tables_and_charts_go_to_a_spreadsheet(browser, remedy, locale, dialect):
    def saved(title):
        with page.expect_download() as download:
            figure(page, title).get_by_role("button", name="CSV").click()
        return pd.read_csv(download.value.path(), encoding="utf-8-sig", **dialect)

    tables = remedy[0].tables()
    with opened(browser, remedy[1], 1280, locale=locale) as page:
        assert (
            page.locator("[data-figure]").count() == page.get_by_role("button", name="CSV").count()
        )
        cases = saved("Cases").set_index("Measure")
        assert cases.loc["Profits (EUR)", "Merger"] == approx(
            tables["cases"]["profits"][1], rel=1e-14
        )
        prices = saved("Prices over time")
        assert list(prices["period"]) == list(MARKET.periods)
        expected = tables["case_periods"].query("case == 'merger'")["price"]
        assert list(prices["merger"]) == approx(list(expected), rel=1e-6)


@pytest.mark.parametrize("width", [390, 1280])
def test_a_map_names_what_matters_without_overlaps(browser, shared, tmp_path, width):
    power = mn.market_power(mn.read_market(shared / "markets/rts-gmlc-grid"))
    mn.write_report(power, tmp_path / "report.html")
    flows = power.equilibrium.tables()["flows"].query("flow.abs() > 0.999999 * limit")
    by_rent = list(flows.sort_values("congestion_rent", ascending=False)["line"])
    dearest = power.equilibrium.tables()["prices"].nlargest(3, "price")["node"]
    with opened(browser, tmp_path / "report.html", width) as page:
        assert figure(page, "Full lines").locator("tbody th").all_inner_texts() == by_rent
        grid = figure(page, "Prices and congestion")
        labels = grid.locator(".annotation-text")
        assert {*by_rent, *dearest} <= {*labels.all_text_contents()}
        for one, other in combinations([label.bounding_box() for label in labels.all()], 2):
            gaps = (
                max(one[start], other[start])
                - min(one[start] + one[size], other[start] + other[size])
                for start, size in (("x", "width"), ("y", "height"))
            )
            assert max(gaps) >= 0
        assert grid.locator(".points .point").count() == len(power.equilibrium.market.nodes) + len(
            by_rent
        )


def test_a_report_needs_a_result(tmp_path):
    with pytest.raises(mn.InputError, match="market_power or compare"):
        mn.write_report(MARKET, tmp_path / "report.html")
