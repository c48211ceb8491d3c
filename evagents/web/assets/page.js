// Joins the map, the chart and the table.

const data = JSON.parse(document.getElementById("data").textContent);
const table = document.getElementById("stations");
let current = null;

function choose(j) {
  current = j;
  const { hours, warmup, stations, city } = data.series, station = data.stations[j];
  const total = (key) => (station ? station[key] : data.stations.reduce((sum, one) => sum + one[key], 0));
  const series = station ? Object.fromEntries(Object.entries(stations).map(([key, rows]) => [key, rows[j]])) : city;
  const title = station ? station.name : "All stations";
  document.getElementById("chart-title").textContent = title;
  document.getElementById("chart-note").textContent = station
    ? `Plugs: ${station.plugs}, in use ${withUnit(station.utilisation, 100, "%")} of the time. Mean wait: ` +
      `${withUnit(station.wait_min, 1, "min")}. Leave without a plug: ${withUnit(station.unserved_share, 100, "%")}.`
    : "Cars charging or queueing. Choose a station on the map or in the table to see it alone.";
  document.getElementById("all").hidden = !station;
  drawChart(document.getElementById("chart"), {
    hours, warmup, ...series, equilibrium: total("equilibrium_occupancy"), plugs: total("plugs"),
    label: `${title}: cars over time, for agents, ODE and equilibrium`,
  });
  view.highlight(j);
  for (const row of table.tBodies[0].rows) row.classList.toggle("chosen", row.dataset.station === String(j));
}

function reveal(j) {
  choose(j);
  document.getElementById("detail").scrollIntoView({ block: "nearest" });
}

function sortBy(header) {
  const column = header.cellIndex, was = header.getAttribute("aria-sort");
  const rising = was ? was === "descending" : column === 0;
  const value = (row) => parseFloat(row.cells[column].dataset.value) || 0;
  const order = column ? (a, b) => value(a) - value(b) : (a, b) => a.cells[0].textContent.localeCompare(b.cells[0].textContent);
  for (const cell of header.parentElement.cells) cell.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", rising ? "ascending" : "descending");
  table.tBodies[0].append(...[...table.tBodies[0].rows].sort((a, b) => (rising ? order(a, b) : order(b, a))));
}

const view = makeMap(data, reveal);
view.showTheme(document.querySelector("[name=theme]:checked").value);
makeReplay(data, view);
choose(null);

document.getElementById("themes").addEventListener("change", ({ target }) =>
  target.id === "base" ? view.showBase(target.checked) : view.showTheme(target.value));
document.getElementById("all").addEventListener("click", () => choose(null));
table.addEventListener("click", ({ target }) => {
  const row = target.closest("button")?.closest("tr");
  if (row?.dataset.station) reveal(Number(row.dataset.station));
  else if (row) sortBy(target.closest("th"));
});
addEventListener("resize", () => choose(current));
matchMedia("print").addEventListener("change", view.fit);
