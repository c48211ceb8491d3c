"""The pages of `run`, `plan`, `compare` and `outages`, opened from disk in headless Chromium."""

import dataclasses
import functools
import io
import itertools
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from group_towns import write_group_town
from matplotlib.image import imread
from towns import STATIONS, write_town

import evagents as ev
from evagents.calibration.scoring.scores import LEFT_OUT, RULES, defeats
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.web import basemap, payload, series, tables
from evagents.web.outages import write_outages
from evagents.web.report import report_html

HOSTILE = "</script><img src=x onerror=alert(1)>"
KINDS = ["run", "plan", "compare", "groups"]
STORED = Path(__file__).parents[1] / "release" / "1f610a3" / "stored.zip"


def rename(path, old, new):
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Results by name. A station, the scenario, its credit, a street and a district have a hostile name."""
    town = write_town(tmp_path_factory.mktemp("paper"), [(HOSTILE, 1, 1, 2), *STATIONS[1:]], demand="load = 1.5")
    grouped = write_group_town(tmp_path_factory.mktemp("groups"), demand="evs = { 2026 = 800, 2030 = 1000 }")
    for path in (town, grouped):
        rename(path, 'name = "town"', f'name = "{HOSTILE}"\ncredit = "{HOSTILE}"')
    rename(grouped, "[stations]", "[stations]\ninvented = true")
    rename(grouped.with_name("town.csv"), "Abbey", HOSTILE)
    rename(grouped.with_name("districts.geojson"), "West", "<img src=x>")
    rename(grouped.with_name("roads.osm"), "Row 5", "&lt;img src=y&gt;")
    stored = tmp_path_factory.mktemp("stored")
    zipfile.ZipFile(STORED).extractall(stored)
    zipfile.ZipFile(STORED.parents[1] / "0.2.0" / "stored.zip").extractall(stored / "0.2.0")
    jobs = {
        "run": lambda: ev.run(town),
        "plan": lambda: ev.plan(town, add_plugs=3, effort=0.05),
        "compare": lambda: ev.compare(town, ev.load(town, changes={"stations.closed": ["2"], "name": "Closed"})),
        "groups": lambda: ev.run(grouped),
        "years": lambda: ev.plan(grouped, budget={2026: 40_000, 2030: 40_000}, effort=0.05),
        "money": lambda: ev.plan(ev.load(grouped, changes={"edition": 2}), add_plugs=8, effort=0.02),
        "outages": lambda: (ev.load(grouped), ev.outages(grouped)),
        "stored plan": lambda: ev.open_results(stored / "plan"),
        "stored 0.2 plan": lambda: ev.open_results(stored / "0.2.0" / "plan"),
        "stored compare": lambda: ev.open_results(stored / "compare"),
    }

    @functools.cache
    def results(kind):
        duration = Evaluator._duration
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Evaluator, "_duration", lambda self, requests: duration(self, min(requests, 20_000)))
            return jobs[kind]()

    return results


@pytest.fixture(scope="module")
def pages(results, tmp_path_factory):
    @functools.cache
    def page(kind):
        folder = tmp_path_factory.mktemp("page")
        if kind == "outages":
            write_outages(*results(kind), folder)
            return folder / "outages.html"
        if kind in ("groups", "years", "money"):
            # What is read back from a folder must draw the same page.
            results(kind).save(folder)
            (folder / "report.html").write_text(report_html(ev.open_results(folder)), encoding="utf-8")
        else:
            (folder / "report.html").write_text(report_html(results(kind)), encoding="utf-8")
        return folder / "report.html"

    return page


@pytest.fixture
def visit(browser, pages):
    """Opens a page; afterwards there must have been no console error, dialog or request."""
    context, trouble = browser.new_context(offline=True), []

    def visit(kind, width=1280):
        page, address = context.new_page(), pages(kind).as_uri()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
        page.on("request", lambda request: request.url == address or trouble.append(request.url))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: trouble.append(dialog.dismiss()))
        page.goto(address)
        return page

    yield visit
    context.close()
    assert trouble == []


def drawn(page, map_id="map"):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return hash(page.locator(f"#{map_id} canvas").evaluate_all("(all) => all.map((one) => one.toDataURL()).join()"))


def unfold(page):
    page.locator("details").evaluate_all("(all) => all.forEach((one) => (one.open = true))")
    return page


def boxes(locator):
    return locator.evaluate_all("(all) => all.map((one) => one.getBoundingClientRect().toJSON())")


@pytest.mark.parametrize("kind", KINDS)
def test_layers_switch_a_station_opens_and_the_replay_plays(visit, results, kind):
    page, pictures, legends = unfold(visit(kind)), set(), set()
    themes = page.locator("[name=theme]").all()
    for theme in themes:
        theme.check()
        pictures.add(drawn(page))
        legends.add(page.inner_text("#legend"))
    assert len(themes) == len(legends) == {"run": 7, "plan": 9, "compare": 8, "groups": 12}[kind]
    assert len(pictures) >= len(themes) - (4 if kind == "groups" else 3)  # catchments may coincide

    city_chart = page.inner_html("#chart")
    page.locator("#map .station").first.click()
    first = results(kind).stations["name"].iloc[0]
    assert page.inner_text(".facts b") == first
    assert page.inner_text("#charted :checked").startswith(first)
    assert page.inner_html("#chart") != city_chart
    assert page.locator("#chart .agents, #chart .ode, #chart .equilibrium").count() == 3

    page.click("#play")
    page.wait_for_function("() => /[1-9]\\d* driving/.test(document.getElementById('clock').textContent)")
    page.click("#play")
    still = drawn(page)
    page.focus("#time")
    page.keyboard.press("PageUp")
    assert drawn(page) != still


def test_the_replay_counts_the_cars_of_the_first_run(visit, results):
    page, trips = visit("run"), results("run").trips.query("replication == 0")
    for now in (1200, 1500, 1800):
        page.locator("#time").fill(str(now))
        driving = ((trips["request_min"] <= now) & (now < trips["arrive_min"])).sum()
        queueing = ((trips["arrive_min"] <= now) & (now < trips["arrive_min"] + trips["wait_min"])).sum()
        assert f"· {driving} driving · {queueing} queueing" in page.inner_text("#clock")


def test_the_replay_steps_through_the_drivers_who_move_on(visit, results):
    page, moves = visit("groups"), results("groups").layers["routes"].query("leg > 0")
    times = []
    for _ in range(3):
        page.click("#next-move")
        times.append(now := float(page.input_value("#time")))
        moving = ((moves["request_min"] <= now) & (now < moves["request_min"] + moves["travel_min"])).sum()
        assert moving > 0
        assert f"({moving} moving on)" in page.inner_text("#clock")
    assert times == sorted(set(times))


@pytest.mark.parametrize("kind", [*KINDS, "outages"])
def test_a_hostile_name_shows_as_text_everywhere(visit, kind):
    page = unfold(visit(kind))
    page.locator("#stations tbody button", has_text=HOSTILE).click()
    assert page.inner_text(".facts b") == HOSTILE
    page.locator("#map .station").evaluate_all(
        "(all) => all.forEach((one) => one.dispatchEvent(new MouseEvent('mouseover', { bubbles: true })))"
    )
    assert HOSTILE in page.locator(".leaflet-tooltip").all_inner_texts()
    assert HOSTILE in page.inner_text("#map .leaflet-control-attribution")
    assert HOSTILE in page.inner_text("h1")
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("kind", [*KINDS, "years", "stored plan", "stored compare"])
def test_the_pages_figures_equal_the_summary_and_each_has_one_value(visit, results, kind):
    page, summary = unfold(visit(kind)), json.loads(json.dumps(results(kind).summary))
    tiles = page.locator("[data-key]").evaluate_all("(all) => all.map((one) => [one.dataset.key, one.textContent])")
    assert len(tiles) >= 6
    for key, text in tiles:
        value = functools.reduce(dict.get, key.split("."), summary)
        shown = re.match(r"[-+]?[\d.]+", text.replace(",", "").replace("−", "-"))[0]
        assert float(shown) == round(value * (100 if "%" in text else 1), len(shown.partition(".")[2]))
    time = dict(tiles)["comparison.after.time_to_plug_min" if "comparison" in summary else "agents.time_to_plug_min"]
    assert re.findall(r"The time to a plug is ([\d.]+ min)", page.inner_text("main")) == [time]


@pytest.mark.parametrize("kind", ["groups", "years", "compare", "stored plan"])
def test_the_theory_comes_last_and_is_complete(visit, results, kind):
    page = unfold(visit(kind))
    before, _, theory = page.inner_text("main").partition("For specialists: the theory")
    assert not re.search("anarchy|equilibrium|fluid|ODE", before)
    assert f"{results(kind).summary['price_of_anarchy']:.2f} times" in theory
    assert all(row in theory for row in ("Equilibrium", "Social optimum", "Nearest station", "Agents, optimal tolls"))


def test_a_plan_opens_with_the_decision_and_numbers_its_additions_by_year(visit, results, pages):
    page, additions = unfold(visit("years")), results("years").tables["additions"]
    assert re.match(rf"Add {additions['added_plugs'].sum()} AC plugs .* by 2030", page.inner_text(".lead"))
    assert {"What", "Where", "When", "Cost", "Who gains", "How sure"} <= set(
        page.locator(".decision dt").all_inner_texts()
    )
    assert "invented" in page.inner_text(".caveat")
    assert "invented" in page.inner_text("#legend")
    assert (pages("years").parent / page.get_attribute("#build a[href$=xlsx]", "href")).is_file()

    numbers = page.locator("#map .numbered")
    assert numbers.all_inner_texts() == [str(rank) for rank in additions["rank"]]
    colours = numbers.evaluate_all("(all) => all.map((one) => one.style.getPropertyValue('--fill'))")
    assert len(set(colours)) == len(set(zip(colours, additions["year"], strict=True))) == 2
    page.select_option("#until", "2026")
    assert numbers.count() == (additions["year"] == 2026).sum()

    page.locator("#additions tbody button").last.focus()
    page.keyboard.press("Enter")
    assert page.inner_text(".facts b") == additions["name"].iloc[-1]
    assert "2030" in page.inner_text(".facts dl")


@pytest.mark.parametrize("kind", ["money", "years", "stored plan", "stored 0.2 plan"])
def test_a_plan_prints_on_one_sheet_and_folds_the_rest(visit, kind):
    page = visit(kind)
    assert page.is_visible("#map .numbered")
    assert {"The decision", "Who gains", "The main doubt"} <= set(page.locator(".brief dt").all_inner_texts())
    assert len(page.inner_text("body").split()) < 550
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) == 1


def test_the_first_page_gives_the_subsidy_and_what_is_assumed_or_else_how_to_get_them(visit, results):
    text, case = visit("money").inner_text("#council"), results("money").summary["finance"]
    assert f"US${round(abs(case['npv']), -3 if case['cost'] >= 1e5 else -2):,.0f}" in text
    assert "Assumed, for want of your own figures: the cost of building, the tariff, the cost of energy" in text
    assert "what-if" in text
    assert "under [tariffs.ac]" in visit("years").inner_text("#council")


def test_a_folded_map_and_chart_are_drawn_to_size_once_opened(visit):
    page = visit("years")
    page.click("#reach > summary")
    page.wait_for_selector("#district-map .name")
    page.click("#theory > summary")
    page.wait_for_function("() => document.querySelector('#chart svg').viewBox.baseVal.width > 1000")


def test_a_figure_that_reads_the_same_before_and_after_is_not_called_better(results):
    summary = json.loads(json.dumps(results("plan").summary))
    for side, value in (("before", 3.14), ("after", 3.11)):
        summary["comparison"][side]["time_to_plug_min"] = value
    summary["comparison"]["change"] |= {"time_to_plug_min_low": -0.04, "time_to_plug_min_high": -0.02}
    tile = tables.headline_tiles(summary)[0]
    assert (tile["text"], tile["note"], "before" in tile) == ("3.1 min", "about the same", False)
    assert tile["key"] not in [one.get("key") for one in tables.council_tiles(summary)]


def test_a_calibrations_scores_stay_off_the_first_page(results):
    scores = pd.DataFrame({"agents": 0.095} | dict.fromkeys(RULES, 0.093), index=[LEFT_OUT, "last"])
    told = f"to the log in log.csv; on data left out, it misses a station's utilisation by 0.09. {defeats(scores)[0]}"
    summary = results("plan").summary
    calibrated = summary | {"demand": summary["demand"] | {"basis": "calibrated", "calibration": told}}
    first, _, rest = report_html(dataclasses.replace(results("plan"), summary=calibrated)).partition('class="fold"')
    first = first.partition("<body")[2]
    assert "calibrated to the log in log.csv. In a test, a rule of thumb forecast use better" in first
    assert "0.09" not in first
    assert "0.093" in rest


def test_numbers_at_one_place_step_aside(visit):
    page = visit("run")
    page.evaluate(
        """const item = (text) => ({ ...data.stations[0], look: { text } });
        void numberedMarkers(view, [...Array(12).keys()].map(item), () => {}).addTo(view.map)"""
    )
    places = [complex(box["x"], box["y"]) for box in boxes(page.locator(".numbered"))]
    assert len(places) == 12
    assert min(abs(one - other) for one, other in itertools.combinations(places, 2)) >= 20


def test_groups_and_districts_have_their_tables_maps_and_hours(visit, results):
    page, found = visit("groups"), results("groups")
    for row in found.tables["districts"].itertuples():
        cells = page.locator("#districts tbody tr", has_text=row.name).inner_text()
        assert all(text in cells for text in (f"{100 * row.failed_share:.1f} %", f"{row.kw_per_ev:.2f}"))
    assert sorted(page.locator("#district-map .name").all_inner_texts()) == ["<img src=x>", "East"]
    legends = set()
    for theme in page.locator("[name=district-theme]").all():
        theme.check()
        legends.add(page.inner_text("#district-legend"))
    assert len(legends) == 6
    assert "1.3" in page.inner_text("#reach .tiles")
    assert {"resident (AC)", "fast (DC)", "All on AC"} <= set(page.locator("#groups tbody th").all_inner_texts())
    assert [page.locator(f"#map .plug.{kind}").count() for kind in ("ac", "dc")] == [4, 2]

    bars = pd.DataFrame(boxes(page.locator(".hourly").first.locator("rect"))).groupby("x")["height"].sum()
    load = found.tables["load_by_hour"]["load_kw"]
    assert (bars / bars.max()).tolist() == pytest.approx((load / load.max()).tolist(), abs=0.01)


def test_streets_are_named_and_no_name_covers_another(visit):
    names = visit("groups").locator("#map .name")
    assert {"<img src=y>", "East"} <= set(names.all_inner_texts())
    for a, b in itertools.combinations(boxes(names), 2):
        assert a["right"] < b["left"] or b["right"] < a["left"] or a["bottom"] < b["top"] or b["bottom"] < a["top"]


def test_a_comparison_goes_by_the_scenarios_names(visit):
    page = visit("compare")
    assert page.inner_text("h1") == f"{HOSTILE} → Closed"
    assert page.inner_text(".lead") == "“Closed” has 1 closed station (−4 plugs)."
    assert page.locator("#change thead th").all_inner_texts()[:2] == [HOSTILE, "Closed"]


@pytest.mark.parametrize("kind", ["run", "plan", "compare"])
def test_a_plain_rule_that_beat_the_calibration_is_told_at_the_top(results, kind):
    verdict = "to log.csv. A plain rule did better on the held-out weeks"
    summary = results(kind).summary
    calibrated = summary | {"demand": summary["demand"] | {"basis": "calibrated", "calibration": verdict}}
    assert verdict in report_html(dataclasses.replace(results(kind), summary=calibrated)).partition("</header>")[0]


def test_the_page_of_outages_numbers_the_worst_and_shows_where_their_drivers_go(visit, results, pages):
    page, table = visit("outages"), results("outages")[1]
    harmful = table[table["harm_min_low"] > 0]
    assert page.locator("#map .numbered").all_inner_texts() == [str(rank) for rank in harmful["rank"]]
    assert page.locator("#worst tbody th").all_inner_texts() == harmful["name"].tolist()
    page.locator("#worst tbody button").first.click()
    assert table["to_1_name"][0] in page.inner_text(".facts dl")
    assert page.locator("path.taker").count() == table.filter(regex=r"to_\d_share").iloc[0].count()
    assert pages("outages").with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_the_table_sorts_and_opens_stations_by_keyboard(visit):
    page = visit("run")
    page.focus("#use summary")
    page.keyboard.press("Enter")
    page.locator("#stations thead button", has_text="Plugs").focus()
    for expected in (["6", "4", "3", "2"], ["2", "3", "4", "6"]):
        page.keyboard.press("Enter")
        assert page.locator("#stations tbody td:nth-child(2)").all_inner_texts() == expected
    page.locator("#stations tbody button").last.focus()
    page.keyboard.press("Enter")
    assert page.inner_text(".facts b") == page.inner_text("#charted :checked") == "Dock"


@pytest.mark.parametrize("kind", ["years", "outages"])
def test_the_page_fits_a_phone_and_prints_without_its_controls(visit, kind):
    page = unfold(visit(kind, width=360))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(media="print")
    assert page.is_visible("#map")
    assert page.is_visible("#legend")
    assert not any(page.is_visible(control) for control in ("#play", "#themes", "#map .leaflet-control-zoom"))


def test_a_printed_map_keeps_the_colours_under_its_borders(visit):
    if not (pdftoppm := shutil.which("pdftoppm")):
        pytest.skip("pdftoppm is not on PATH")
    page = visit("groups")
    page.add_style_tag(content="header, section:not(#reach), .side { display: none }")
    printed = subprocess.run(
        [pdftoppm, "-r", "30", "-l", "1", "-png"], input=page.pdf(), capture_output=True, check=True
    )
    pixels = imread(io.BytesIO(printed.stdout))
    # The two districts fill a tenth of the sheet with blues and purples.
    assert (pixels[..., 2] > pixels[..., 1] + 0.03).mean() > 0.05


def test_the_base_map_is_offered_only_over_http_with_a_referer_and_the_copyright_link(visit, browser, pages):
    assert not visit("run").is_visible("#base")
    # The browser is offline, and every request is answered here.
    page, referers = browser.new_page(offline=True), []

    def answer(route):
        if route.request.url.startswith("http://127.0.0.1/"):
            route.fulfill(path=pages("run"), headers={"Content-Type": "text/html", "Referrer-Policy": "no-referrer"})
        else:
            referers.append(route.request.headers.get("referer"))
            route.fulfill(status=204)

    page.route("**/*", answer)
    page.goto("http://127.0.0.1/private/report.html?token=1")
    assert referers == []
    page.check("#base")
    page.wait_for_function("() => [...document.images].length && [...document.images].every((tile) => tile.complete)")
    assert set(referers) == {"http://127.0.0.1/"}
    assert (
        page.get_attribute("#map .leaflet-control-attribution a", "href") == "https://www.openstreetmap.org/copyright"
    )
    page.close()


def test_a_large_city_is_thinned_and_the_page_says_so(results, monkeypatch):
    assert "Thinned for display" not in report_html(results("run"))
    monkeypatch.setattr(basemap, "MAX_STREETS", 20)
    monkeypatch.setattr(payload, "MAX_CORNERS", 20)
    monkeypatch.setattr(payload, "MAX_BUSY_STREETS", 20)
    monkeypatch.setattr(series, "MAX_SERIES_POINTS", 20)
    assert sum(map(len, payload.page_data(results("run"))[0]["base"]["streets"].values())) == 20
    page = report_html(results("run"))
    assert all(text in page for text in ("20 most important of 64", "20 of 40 corners", "20 busiest", "skip some time"))


def test_the_report_needs_no_matplotlib():
    code = "import sys, evagents.web.report; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
