"""The report, opened from disk in headless Chromium."""

import functools
import json
import re
import shutil

import pytest
from towns import STATIONS, write_town

import evagents as ev
from evagents.web import payload
from evagents.web.report import report_html

HOSTILE = "</script><img src=x onerror=alert(1)>"
KINDS = ["run", "plan", "compare"]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    town = write_town(folder, [(HOSTILE, 1, 1, 2), *STATIONS[1:]], demand="load = 1.5")
    text = town.read_text(encoding="utf-8").replace('name = "town"', f'name = "{HOSTILE}"\ncredit = "{HOSTILE}"')
    town.write_text(text, encoding="utf-8")
    jobs = {
        "run": lambda: ev.run(town),
        "plan": lambda: ev.plan(town, add_plugs=3, effort=0.05),
        "compare": lambda: ev.compare(town, ev.load(town, changes={"stations.closed": ["2"], "name": "Closed"})),
    }
    return functools.cache(lambda kind: jobs[kind]().save(folder / kind))


@pytest.fixture
def visit(browser, folders):
    """Opens a report; afterwards there must have been no console error, dialog or request."""
    context, trouble = browser.new_context(offline=True), []

    def visit(kind, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
        page.on("request", lambda request: request.url.endswith("report.html") or trouble.append(request.url))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: trouble.append(dialog.dismiss()))
        page.goto((folders(kind) / "report.html").as_uri())
        return page

    yield visit
    context.close()
    assert trouble == []


def drawn(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate("[...document.querySelectorAll('#map canvas')].map((canvas) => canvas.toDataURL()).join()")


@pytest.mark.parametrize("kind", KINDS)
def test_layers_switch_a_station_opens_and_the_replay_plays(visit, folders, kind):
    page, pictures, legends = visit(kind), set(), set()
    themes = page.locator("[name=theme]").all()
    for theme in themes:
        theme.check()
        pictures.add(drawn(page))
        legends.add(page.inner_text("#legend"))
    assert len(themes) == len(legends) == (6 if kind == "run" else 7)
    assert len(pictures) >= len(themes) - 2  # the three kinds of catchment may coincide

    city_chart = page.inner_html("#chart")
    page.locator("path.station").first.click()
    largest = ev.open_results(folders(kind)).stations.nlargest(1, "plugs")
    assert page.inner_text("#chart-title") == largest["name"].item()
    assert page.inner_html("#chart") != city_chart
    assert page.locator("#chart .agents, #chart .ode, #chart .equilibrium").count() == 3

    page.click("#play")
    page.wait_for_function("() => /[1-9]\\d* driving/.test(document.getElementById('clock').textContent)")
    page.click("#play")
    still = drawn(page)
    page.focus("#time")
    page.keyboard.press("PageUp")
    assert drawn(page) != still


def test_the_replay_counts_the_cars_of_the_first_run(visit, folders):
    page, results = visit("run"), ev.open_results(folders("run"))
    trips = results.trips[results.trips["replication"] == 0]
    for now in (1200, 1500, 1800):
        page.locator("#time").fill(str(now))
        driving = ((trips["request_min"] <= now) & (now < trips["arrive_min"])).sum()
        queueing = ((trips["arrive_min"] <= now) & (now < trips["arrive_min"] + trips["wait_min"])).sum()
        assert f"{driving} driving (dots) · {queueing} queueing" in page.inner_text("#clock")


@pytest.mark.parametrize("kind", KINDS)
def test_a_hostile_name_shows_as_text_everywhere(visit, kind):
    page = visit(kind)
    page.locator("#stations tbody button", has_text=HOSTILE).click()
    assert page.inner_text("#chart-title") == HOSTILE
    page.locator('path.station[stroke-width="4"]').hover()
    assert HOSTILE in page.inner_text(".leaflet-tooltip")
    assert HOSTILE in page.inner_text(".leaflet-control-attribution")
    assert HOSTILE in page.inner_text("section >> nth=0")
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("kind", KINDS)
def test_the_pages_figures_equal_the_summary(visit, folders, kind):
    summary = json.loads((folders(kind) / "summary.json").read_text(encoding="utf-8"))
    tiles = visit(kind).locator("[data-key]").all()
    assert len(tiles) >= 5
    for tile in tiles:
        value = functools.reduce(dict.get, tile.get_attribute("data-key").split("."), summary)
        shown = re.match(r"[-+]?[\d.]+", tile.inner_text().replace(",", "").replace("−", "-"))[0]
        assert float(shown) == round(value * (100 if "%" in tile.inner_text() else 1), len(shown.partition(".")[2]))


def test_the_table_sorts_and_opens_stations_by_keyboard(visit):
    page = visit("run")
    page.locator("#stations thead button", has_text="Plugs").focus()
    for expected in (["6", "4", "3", "2"], ["2", "3", "4", "6"]):
        page.keyboard.press("Enter")
        assert page.locator("#stations tbody td:nth-child(2)").all_inner_texts() == expected
    page.locator("#stations tbody button").last.focus()
    page.keyboard.press("Enter")
    assert page.inner_text("#chart-title") == "Dock"


def test_the_page_fits_a_phone_and_prints_without_its_controls(visit):
    page = visit("plan", width=360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(media="print")
    assert page.is_visible("#map")
    assert not page.is_visible("#play")


def test_a_large_city_is_thinned_and_the_page_says_so(folders, monkeypatch):
    results = ev.open_results(folders("run"))
    assert "Thinned for display" not in report_html(results)
    for limit in ("MAX_STREETS", "MAX_CORNERS", "MAX_SERIES_POINTS"):
        monkeypatch.setattr(payload, limit, 20)
    assert len(payload.page_data(results)[0]["streets"]["lines"]) == 20
    assert all(
        text in report_html(results) for text in ("20 busiest of 64 street", "20 of 40 corners", "skip some time")
    )
