// The map of outages: stations by the harm of closing each, and lines to those that would take over.

const view = pageMap("map", data.base), { stations, harm } = data;
const takers = L.layerGroup().addTo(view.map), lines = L.svg({ pane: "moving" });
const lookOf = (j) => ({ kind: stations[j].kind, colour: harm.colours[harm.of[j]] ?? "#fff", className: harm.of[j] >= 3 ? "dark" : "" });

function pickStation(j, options) {
  const { lat, lon, name } = stations[j], header = data.facts[0].slice(0, -1), cells = data.facts[j + 1].slice(0, -1);
  takers.clearLayers();
  for (const [other, share] of stations[j].takers) {
    const to = stations[other], line = { renderer: lines, interactive: false, color: "#0072b2", weight: 3, className: "taker" };
    takers.addLayer(L.polyline([[lat, lon], [to.lat, to.lon]], line));
    header.push(`${share} go to`);
    cells.push(to.name);
  }
  showFacts(view.map, [lat, lon], name, header, cells, options);
}

const marks = stationMarks(stations, view.map.getSize().x / 1.5);
marks.forEach(({ lat, lon, name, size, shift }, j) => {
  if (data.numbered.includes(j)) return;
  const icon = stationIcon({ ...lookOf(j), size, shift, className: "" });
  L.marker([lat, lon], { icon, keyboard: false, zIndexOffset: 300 * (50 - size) })
    .bindTooltip(() => element("span", name)).on("click", () => pickStation(j)).addTo(view.map);
});
const worst = data.numbered.map((j) => ({ ...stations[j], title: stations[j].name, look: { ...lookOf(j), text: j + 1 } }));
numberedMarkers(view, worst, (k) => pickStation(data.numbered[k]), marks).addTo(view.map);

byId("legend").append(
  scaleLegend(harm, () => ({ borderRadius: "50%" })),
  kindLegend(stations, `${data.invented ? "Invented stations" : "Stations"}, numbered as in the list`),
  ...(data.base.districts.length ? [borderLegend(data.base.districts)] : []),
);
offerBaseMap(view);
for (const id of ["worst", "stations"]) listen(byId(id), (j) => pickStation(j, { reveal: true }));
