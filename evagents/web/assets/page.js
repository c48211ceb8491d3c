// Joins the report's maps, charts and tables.

function chartStation() {
  const choice = byId("charted"), station = data.stations[choice.value], { warmup, city, stations } = data.series;
  const total = (key) => (station ? station[key] : data.stations.reduce((sum, one) => sum + one[key], 0));
  const own = (key) => (station ? stations[key][choice.value] : city[key]);
  drawOccupancy(byId("chart"), {
    hours: (station ? stations : city).hours, warmup, agents: own("agents"), low: own("low"), high: own("high"), ode: own("ode"),
    equilibrium: total("equilibrium_occupancy"), plugs: total("plugs"),
    label: `Cars at ${choice.selectedOptions[0].textContent} over time, for agents, ODE and equilibrium`,
  });
}

function drawCharts() {
  document.querySelectorAll(".hourly").forEach((container, k) => drawHourly(container, data.hourly[k]));
  chartStation();
}

function chart(j) {
  byId("charted").value = j;
  chartStation();
}

function pickStation(j, options) {
  const { lat, lon, name } = data.stations[j];
  view.showStations();
  showFacts(view.map, [lat, lon], name, data.facts[0], data.facts[j + 1], options);
  chart(j);
}

function pickAddition(k, options) {
  const { lat, lon, name, doubts } = data.themes[0].additions[k], table = byId("additions");
  const [header, cells] = [table.tHead.rows[0], table.querySelector(`[data-pick="${k}"]`)].map(cellTexts);
  if (doubts) {
    header.push("In doubt with");
    cells.push(doubts);
  }
  showFacts(view.map, [lat, lon], name, header, cells, options);
}

// A map takes its size when it is made, and has none while it is folded away.
function whenShown(node, make) {
  const fold = node.closest(".fold");
  if (!fold || fold.open) make();
  else fold.addEventListener("toggle", make, { once: true });
}

const view = makeMap(data, { pickStation, pickAddition });
view.showTheme(0);
offerBaseMap(view);
if (data.replay) makeReplay(data, view);
if (data.districtThemes.length) whenShown(byId("district-map"), () => makeDistrictMap(data));
drawCharts();
for (const fold of document.querySelectorAll(".fold:has(.chart)")) fold.addEventListener("toggle", drawCharts);

byId("themes").addEventListener("change", ({ target }) => view.showTheme(target.value));
byId("until")?.addEventListener("change", () => view.showTheme(0));
byId("charted").addEventListener("change", chartStation);
listen(byId("stations"), (j) => pickStation(j, { reveal: true }));
listen(byId("additions"), (k) => {
  const until = byId("until");
  if (until) until.selectedIndex = until.length - 1;
  view.showTheme(0);
  pickAddition(k, { reveal: true });
});
listen(byId("theory-stations"), (j) => {
  chart(j);
  byId("chart").scrollIntoView({ block: "nearest" });
});
addEventListener("resize", drawCharts);
