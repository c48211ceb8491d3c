"""The live map in headless Chromium."""

import json
import tomllib

import pytest
from towns import place

import evagents as ev
from evagents.web.explorer.store import Store

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def visit(browser, serve):
    """Opens a server's page; afterwards there must have been no console error, dialog or request to another host."""
    contexts, trouble = [], []

    def visit(server, **settings):
        context = browser.new_context(**{"viewport": {"width": 1280, "height": 800}, **settings})
        context.set_default_timeout(120_000)
        own = server.address.split("?")[0]
        context.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
        context.route(lambda url: not url.startswith(own), lambda route: trouble.append(route.request.url))
        context.on("weberror", lambda error: trouble.append(error.error))
        context.on("dialog", lambda dialog: trouble.append(dialog.dismiss()))
        contexts.append(context)
        page = context.new_page()
        page.goto(server.address)
        return settled(page)

    yield visit
    for context in contexts:
        context.close()
    assert trouble == []


def settled(page):
    page.wait_for_selector('#answer[data-stage="2"]', state="attached")
    return page


def marker(page, station):
    return page.locator(f'.station[data-id="{station}"]')


def centre(page, station):
    box = marker(page, station).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def pixel(page, column, row, ids=("abbey", "dock-ac")):
    """Where a point of the town's grid lies on the screen, from the stations at (1, 1) and (4, 4)."""
    (left, bottom), (right, top) = (centre(page, station) for station in ids)
    return left + (right - left) * (column - 1) / 3, bottom + (top - bottom) * (row - 1) / 3


def drag(page, station, to):
    page.mouse.move(*centre(page, station))
    page.mouse.down()
    page.mouse.move(*to, steps=4)
    page.mouse.up()
    return settled(page)


def fill(page, selector, value):
    page.fill(selector, str(value))
    page.press(selector, "Enter")
    return settled(page)


def figure(page, name):
    return page.inner_text(f'[data-figure="{name}"] .figure')


def kept(scenario):
    return Store(scenario).read()["edits"]


def test_add_drag_undo_and_reload(serve, visit, mixed):
    server = serve(mixed)
    page = visit(server)
    at_first = figure(page, "failed_share")
    page.mouse.click(*pixel(page, 2, 3))
    assert "Drivers save" in settled(page).inner_text("#headline")
    assert "charges a day" in page.inner_text("#edit-list") and "West" in page.inner_text("#districts")
    assert figure(page, "cost") == "34,000 USD"

    drag(page, "added-1", pixel(page, 1, 2))
    assert page.locator(".editor").count() == 0
    (added,) = kept(mixed)["add"]
    assert (added["lon"], added["lat"]) == pytest.approx(place(1, 2), abs=1e-4)
    share = server.post("evaluate", kept(mixed), stage=2).json()["after"]["failed_share"]
    assert figure(page, "failed_share") == f"{100 * share:.1f} %"
    assert "Abbey" in page.inner_text("#shifts")

    page.click("#undo")
    assert centre(settled(page), "added-1") == pytest.approx(pixel(page, 2, 3), abs=2)
    page.reload()
    assert centre(settled(page), "added-1") == pytest.approx(pixel(page, 2, 3), abs=2)
    page.click("#undo")
    assert (figure(settled(page), "failed_share"), marker(page, "added-1").count()) == (at_first, 0)
    page.click("#redo")
    settled(page).select_option("#year", "2028")
    after = figure(settled(page), "failed_share")

    restarted = visit(serve(mixed))
    assert (figure(restarted, "failed_share"), restarted.input_value("#evs")) == (after, "450")


def test_the_form_for_limits_and_repairs_is_an_edit_like_any_other(serve, visit, mixed):
    page = visit(serve(mixed))
    page.click("#operation summary")
    assert "Drivers lose" in fill(page, "#uptime", 50).inner_text("#headline")
    fill(page, "#limit", 3)
    assert kept(mixed)["operation"]["ac"] == {"uptime": 0.5, "max_stay_min": 180, "max_stay_hours": [8, 18]}
    page.click("#undo")
    assert (settled(page).input_value("#limit"), page.input_value("#uptime")) == ("", "50")


def test_a_bad_edit_gets_its_message_beside_it_and_changes_nothing(serve, visit, mixed):
    page = visit(serve(mixed))
    marker(page, "hub").dispatch_event("click")
    assert "1 or more" in fill(page, '.editor [name="plugs"]', 0).inner_text(".editor .problem")
    page.click("text=Close station")
    settled(page)
    marker(page, "dock-dc").click()
    page.click("text=Close station")
    assert "every DC station is closed" in settled(page).inner_text(".editor .problem")
    page.keyboard.press("Escape")
    assert "12,000 EVs" in fill(page, "#evs", 99999).inner_text("#demand-problem")
    assert page.input_value("#evs") == "300"

    page.click(".leaflet-control-zoom-out")
    page.wait_for_function("() => document.querySelector('.leaflet-zoom-anim')")
    page.wait_for_selector(".leaflet-zoom-anim", state="detached")
    # Three clicks before any answer, of which the second is off the map.
    clicks = [pixel(page, *at) for at in ((2, 2), (8, 2), (3, 3))]
    page.evaluate(
        "(all) => all.forEach(([clientX, clientY]) => "
        "byId('map').dispatchEvent(new MouseEvent('click', { clientX, clientY, bubbles: true })))",
        clicks,
    )
    assert "from the roads" in settled(page).inner_text(".refusal")
    assert (kept(mixed)["closed"], len(kept(mixed)["add"]), page.locator(".station .added").count()) == (["hub"], 2, 2)


def test_suggest_keep_compare_and_save(serve, visit, mixed):
    server = serve(mixed)
    page = visit(server)
    page.select_option("#layer", "worth")
    assert "AC plug saves" in page.inner_text("#legend:has(.ramp) >> text=estimated")
    page.click("#tab-planner")
    fill(page, "#suggest-plugs", 4).click("#suggestions li:first-child >> text=Accept")
    assert "Drivers save" in settled(page).inner_text("#headline")
    assert page.locator("#suggestions >> text=Accepted").count() == 1

    page.click("#tab-variants")
    fill(page, "#name", "One").wait_for_selector("#variant-list li")
    page.click("#tab-planner")
    while (button := page.locator("#suggestions .button")).count():
        button.first.click()
    with_all = figure(settled(page), "failed_share")
    page.click("#tab-variants")
    page.select_option("#first", label="One")
    page.click("#compare")
    assert with_all in page.inner_text('#comparison[data-stage="2"] tr:has-text("Get no plug")')

    page.click("#save")
    assert "evagents compare" in page.inner_text("#saved code")
    assert ev.load(server.out / "one.toml").system.plugs.sum() == ev.load(mixed).system.plugs.sum() + 4
    page.click("#variant-list >> text=Open")
    assert "2 plugs" in settled(page).inner_text('[data-figure="cost"]')


def test_the_keyboard_alone_adds_moves_resizes_and_undoes(serve, visit, town):
    page = visit(serve(town))
    while page.evaluate("document.activeElement.id") != "map":
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    lon = settled(page) and kept(town)["add"][0]["lon"]
    for key in ("Tab", "ArrowRight", "Enter", "ArrowUp", "Escape"):
        settled(page).keyboard.press(key)
    (added,) = settled(page) and kept(town)["add"]
    assert added["lon"] > lon and added["plugs"] == 5
    page.keyboard.press("Delete")
    assert settled(page) and kept(town) == {}
    page.keyboard.press("Control+z")
    assert settled(page) and kept(town)["add"] == [added]


def test_names_stay_text_on_a_tablet_and_in_the_full_report(serve, visit, town):
    town.write_text(town.read_text("utf-8").replace('name = "town"', f"name = {json.dumps(HOSTILE)}"), "utf-8")
    stations = town.with_suffix(".csv")
    stations.write_text(stations.read_text("utf-8").replace("Abbey", HOSTILE), "utf-8")
    server = serve(town)
    page = visit(server, viewport={"width": 820, "height": 1180}, has_touch=True, is_mobile=True)
    page.touchscreen.tap(*pixel(page, 2, 2, ids="14"))
    marker(page, "added-1").tap()
    fill(page, '.editor [name="name"]', HOSTILE).tap(".leaflet-popup-close-button")
    marker(page, "1").tap()
    page.tap("#tab-variants")
    fill(page, "#name", HOSTILE)
    for selector in ("h1", ".editor > b", "#edit-list", "#shifts", "#variant-list li"):
        assert HOSTILE in page.text_content(selector)
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    page.tap("#report")
    with page.context.expect_page() as opened:
        page.tap("text=Open the report")
    assert HOSTILE in opened.value.text_content("body:has(.leaflet-container)")
    (saved,) = server.out.glob("*.toml")
    assert tomllib.loads(saved.read_text("utf-8"))["stations"]["add"][0]["name"] == HOSTILE
    assert ev.open_results(server.out / f"{saved.stem}-report").summary["kind"] == "compare"


def test_after_200_quick_edits_two_tabs_each_show_their_own_last(serve, visit, town):
    server = serve(town)
    tabs = {"1": visit(server), "2": visit(server)}
    for station, page in tabs.items():
        page.select_option("#station", station)
        page.click("#find button")
    for page in tabs.values():
        page.evaluate("""() => {
          const input = document.querySelector('.editor [name="plugs"]');
          window.typed = (async () => {
            for (let plugs = 106; plugs > 6; plugs--) {
              input.value = plugs;
              input.dispatchEvent(new Event("change"));
              await new Promise((resolve) => setTimeout(resolve, 5));
            }
          })();
        }""")
    for station, page in tabs.items():
        page.evaluate("window.typed")
        expected = server.post("evaluate", {"resize": {station: 7}}, stage=2).json()["after"]["wait_min"]
        assert figure(settled(page), "wait_min") == f"{expected:.1f} min"
    for station, page in tabs.items():
        page.reload()
        assert settled(page).locator(".station:has(.resized)").get_attribute("data-id") == station


def test_edits_of_a_station_that_has_left_the_file_are_set_aside(serve, visit, town):
    serve(town).post("evaluate", {"closed": ["4"], "resize": {"1": 7}}, keep=1)
    stations = town.with_suffix(".csv")
    stations.write_text("\n".join(stations.read_text("utf-8").splitlines()[:-1]), "utf-8")
    page = visit(serve(town))
    assert 'no station has the id "4"' in page.inner_text("#notice:not(:empty)")
    assert "From 2 to 7 plugs" in page.inner_text("#edit-list")


def test_two_tabs_share_their_variants_and_both_keep_their_edits(serve, visit, town):
    server = serve(town)
    first, second = visit(server), visit(server)
    for page, station in ((first, "1"), (second, "4")):
        marker(page, station).dispatch_event("click")
        page.click("text=Close station")
        settled(page).click("#tab-variants")
    second.fill("#name", "From the second")
    second.click("#keep")
    first.wait_for_selector("#variant-list >> text=From the second")
    second.click("#variant-list >> text=Delete")
    first.wait_for_selector("#variant-list li", state="detached")

    restarted = visit(serve(town))
    assert kept(town) == {"closed": ["4"]} and restarted.is_visible("#tabs-hint")
    restarted.click("#tab-variants")
    assert restarted.locator("#tab-list li").count() == 1
    restarted.click("#tab-list >> text=Open")
    assert settled(restarted) and kept(town) == {"closed": ["1"]}


def test_the_address_of_an_earlier_start_gets_a_page_that_says_what_to_do(serve, browser, town):
    with browser.new_context() as context:
        page = context.new_page()
        assert page.goto(serve(town).address.partition("=")[0] + "=earlier").status == 403
        assert "does not open the live map" in page.inner_text("h1")
        assert "evagents explore printed last" in page.inner_text("p")
