// Joins the parts of the page.

function makeTabs(changed) {
  const tabs = [...document.querySelectorAll('[role="tab"]')];
  function select(chosen) {
    for (const tab of tabs) {
      tab.setAttribute("aria-selected", tab === chosen);
      tab.tabIndex = tab === chosen ? 0 : -1;
      byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
    }
    chosen.focus();
    changed();
  }
  tabs.forEach((tab, k) => {
    tab.onclick = () => select(tab);
    tab.onkeydown = ({ key }) => NUDGES[key]?.[0] && select(tabs.at((k + NUDGES[key][0]) % tabs.length));
  });
}

function describeCity(city) {
  document.title = `${city.name}: live map`;
  byId("city").textContent = city.name;
  Object.assign(byId("caveats"), { textContent: city.caveats.join(" "), hidden: false });
  byId("notes").hidden = !city.warnings.length;
  byId("notes").lastElementChild.append(...city.warnings.map((text) => element("li", text)));
  const byName = city.stations.toSorted((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
  const label = (one) => `${one.name}${one.kind ? ` (${one.kind.toUpperCase()})` : ""}`;
  byId("station").append(new Option("Find a station…", ""), ...byName.map((one) => new Option(label(one), one.id)));
}

// Returns a function that draws the chosen layer for an answer. Until the user chooses, the layer follows the edits.
function makeLayers(map, next) {
  const select = byId("layer");
  let chosen = false,
    last = null,
    worth = {};

  async function draw(reply = last.reply, edits = last.edits, settled = true) {
    last = { reply, edits };
    if (!chosen) select.value = countEdits(edits) ? "change" : "need";
    if (select.value !== "worth") return map.showLayer(select.value, reply.cells);
    const key = JSON.stringify(edits);
    if (!settled) return;
    if (worth.key !== key) {
      worth = { key, asked: ask("worth", edits) };
      map.showLayer("worth", "Working out where…");
    }
    const { places, error } = await worth.asked;
    if (worth.key !== key || select.value !== "worth") return;
    if (!places) return map.showLayer("worth", spoken(error ?? "Stopped."));
    const title = `Minutes a day that one more ${next.kind ? `${next.kind.toUpperCase()} ` : ""}plug saves, estimated`;
    map.showLayer("worth", { title, places: places.filter((one) => !next.kind || one.kind === next.kind) });
  }
  select.onchange = () => {
    chosen = true;
    if (last) draw();
  };
  return { draw, redraw: () => last && draw() };
}

function start(city, kept) {
  const changes = makeChanges(city),
    panel = byId("answer"),
    notice = byId("notice");
  let stations = [],
    uses = new Map(),
    currency = "",
    usual = null;
  const stationWith = (id) => stations.find((one) => one.id === id);
  const useOf = (station) => {
    const use = uses.get(station.id),
      earnings = use?.no_case ? "" : earningsText(use, currency);
    return [station.added ? "" : plugsText(station), useText(station, use), earnings].filter(Boolean).join(". ");
  };
  const inList = (message) => (byId("edit-problem").textContent = message);
  const onMap = (place) => (message) => map.refuse(place, message);
  const restore = (id) => history.edit(changes.restore(id), inList);
  const listEdits = () => refill(byId("edit-list"), ...editRows(stations, uses, currency, editor.open, restore));

  const view = {
    draw(edits) {
      stations = stationsUnder(city, edits);
      map.drawStations(stations);
      listEdits();
      byId("no-edits").hidden = countEdits(edits) > 0;
      byId("clear").hidden = countEdits(edits) === 0;
      byId("undo").disabled = !history.canUndo();
      byId("redo").disabled = !history.canRedo();
      showDemand(edits);
      showOperation(edits);
      editor.refresh();
      drawSuggestions();
    },
    busy() {
      panel.setAttribute("aria-busy", true);
      panel.dataset.stage = "";
      byId("sharpness").firstChild.value = 0;
      byId("sharpness").lastChild.textContent = "Running the drivers…";
      map.drawFlows([]);
      inList("");
    },
    fail(message) {
      notice.textContent = message;
      if (!panel.dataset.stage) byId("sharpness").lastChild.textContent = "No answer.";
    },
    answer(reply, edits) {
      const edited = countEdits(edits) > 0,
        ownDemand = JSON.stringify(demandOf(edits)) === "{}";
      const [headline, who, tone = ""] = headlineOf(city, reply, edits),
        standing = stationsUnder(city, edits);
      if (ownDemand) usual = reply.before;
      uses = new Map(reply.stations.map((one) => [one.id, one]));
      currency = reply.cost.currency;
      const shifts = shiftsOf(standing, uses);
      Object.assign(byId("headline"), { textContent: headline, className: tone });
      byId("who").textContent = who;
      Object.assign(byId("grid"), { textContent: reply.grid ?? "", hidden: !reply.grid });
      byId("figures").replaceChildren(...figureRows(city, reply, edited, ownDemand ? null : usual));
      byId("sharpness").firstChild.value = reply.stage + 1;
      byId("sharpness").lastChild.textContent = sharpnessOf(reply);
      refill(byId("shifts"), ...kindTable(city, reply, edited), ...shiftTables(city, reply, shifts, editor.open));
      byId("districts").replaceChildren(...districtTable(reply.districts, edited));
      if (!reply.stage) notice.textContent = reply.warning ?? "";
      listEdits();
      editor.refresh();
      map.drawFlows(flowsOf(standing, shifts));
      layers.draw(reply, edits, JSON.stringify(edits) === JSON.stringify(history.newest()));
      panel.setAttribute("aria-busy", false);
      panel.dataset.stage = reply.stage;
    },
  };

  describeCity(city);
  const history = makeHistory(kept, view);
  const next = makeToolbar(city, () => {
    map.closePopup();
    layers.redraw();
  });
  const map = makeMap(city, {
    add: (place) =>
      faultOf(next) ? onMap(place)(faultOf(next)) : history.edit(changes.add({ ...place, ...next }), onMap(place)),
    choose: (id) => editor.open(id),
    drag: (id, place) => history.preview(changes.alter(id, place)),
    move: (id, place) => history.edit(changes.alter(id, place), onMap(place)),
    remove: (id) => {
      restore(id);
      byId("map").focus();
    },
    describe: (id) => element("span", element("b", stationWith(id).name), element("br"), useOf(stationWith(id))),
  });
  const layers = makeLayers(map, next),
    editor = makeEditor(city, map, history, changes, useOf);
  const showDemand = makeDemand(city, history, changes),
    showOperation = makeOperation(history),
    drawSuggestions = makePlanner(city, map, history, changes);
  const readVariants = makeVariants(history, kept);
  makeTabs(() => {
    drawSuggestions();
    if (!byId("variants").hidden) readVariants();
  });

  byId("undo").onclick = history.undo;
  byId("redo").onclick = history.redo;
  byId("clear").onclick = () => history.edit((edits) => whole(demandOf(edits)), inList);
  byId("find").onsubmit = (event) => {
    event.preventDefault();
    if (byId("station").value) editor.open(byId("station").value);
  };
  document.addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    if (!(event.ctrlKey || event.metaKey) || !["z", "y"].includes(key) || event.target.matches("input")) return;
    event.preventDefault();
    if (key === "y" || event.shiftKey) history.redo();
    else history.undo();
  });
  history.start(new Set(city.stations.map((one) => one.id)));
}

Promise.all([ask("city"), ask("kept")]).then(([city, kept]) => {
  if (city.error || kept.error) byId("notice").textContent = city.error ?? kept.error;
  else start(city, kept);
});
