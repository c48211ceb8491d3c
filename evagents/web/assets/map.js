// The map's layers and legends. Leaflet reads strings as HTML, so users' text reaches it only inside elements.

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

// Undoes payload._packed.
function unpack(lines) {
  let lat = 0, lon = 0;
  return lines.map((steps) => {
    const points = [];
    for (let k = 0; k < steps.length; k += 2) points.push([(lat += steps[k]) / 1e5, (lon += steps[k + 1]) / 1e5]);
    return points;
  });
}

const withUnit = (value, scale, unit) => (value === null ? "unknown" : `${(value * scale).toFixed(1)} ${unit}`);

function legendBlock(title, entries) {
  const rows = entries.map(([label, look]) => {
    if (!look) return element("span", label);
    const swatch = element("i");
    Object.assign(swatch.style, look);
    return element("span", swatch, label);
  });
  return element("div", element("b", title), ...rows);
}

function scaleLegend(scale, look = () => ({})) {
  return legendBlock(scale.title, scale.labels.map((label, k) => [label, { background: scale.colours[k], ...look(k) }]));
}

function makeThemes(data, renderer, streets) {
  const still = { renderer, interactive: false };
  const catchments = (name, title, meaning) => () => ({
    layers: data.catchments[name].map(({ colour, rings }) =>
      L.polygon(unpack(rings), { ...still, color: "#fff", weight: 1.2, fillColor: colour, fillOpacity: 0.75 })),
    legend: legendBlock(title, [[meaning]]),
  });
  const dots = (name) => () => {
    const scale = data.corners.scales[name], corners = unpack([data.corners.points])[0];
    // A line of no length draws as a dot, and five such layers are far lighter than a marker per corner.
    const weight = Math.min(Math.max(280 / Math.sqrt(corners.length), 4), 12);
    const layers = scale.colours.map((color, level) => {
      const marks = corners.filter((_, k) => scale.of[k] === level).map(([lat, lon]) => [[lat, lon], [lat, lon + 1e-6]]);
      return L.polyline(marks, { ...still, color, weight, smoothFactor: 0, noClip: true });
    });
    return { layers, legend: scaleLegend(scale) };
  };
  const traffic = () => {
    const scale = data.streets.traffic;
    const layers = scale.colours.map((color, level) =>
      L.polyline(streets.filter((_, k) => scale.of[k] === level), { ...still, color, weight: 1 + level }));
    return { layers, legend: scaleLegend(scale, (k) => ({ height: `${2 + k}px`, border: 0, borderRadius: 0 })) };
  };
  return {
    catchments: catchments("catchments", "Selfish catchments", "Each tint prefers one station once the queues have settled."),
    catchments_nearest: catchments("catchments_nearest", "Nearest catchments", "Each tint is nearest to one station by road."),
    catchments_optimal: catchments("catchments_optimal", "Optimal catchments", "A planner would send each tint to one station."),
    time: dots("time"),
    change: dots("change"),
    traffic,
    none: () => ({ layers: [], legend: element("div") }),
  };
}

function makeMap(data, onChoose) {
  const map = L.map("map", { zoomSnap: 0.25, scrollWheelZoom: false, maxZoom: 19 }).fitBounds(data.bounds);
  map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
  map.attributionControl.setPrefix("Leaflet").addAttribution(element("span", data.credit).innerHTML);
  L.control.scale({ imperial: false, position: "topright" }).addTo(map);
  map.createPane("moving").style.zIndex = 420;
  map.createPane("stations").style.zIndex = 440;

  const renderer = L.canvas(), lines = unpack(data.streets.lines);
  const streets = L.polyline(lines, { renderer, interactive: false, color: data.colours.street }).addTo(map);
  const weighStreets = () => streets.setStyle({ weight: Math.min(Math.max((map.getZoom() - 10) * 0.25, 0.25), 1.5) });
  map.on("zoomend", weighStreets);
  weighStreets();

  const largest = data.stations.reduce((most, station) => Math.max(most, station.plugs), 1);
  const widest = Math.min(Math.max(Math.min(map.getSize().x, 700) / 8 / Math.sqrt(data.stations.length), 6), 16);
  const radius = (plugs) => Math.max(widest * Math.sqrt(plugs / largest), 2.5);
  const shapes = L.svg({ pane: "stations" });
  const markers = data.stations.map((station, j) =>
    L.circleMarker([station.lat, station.lon], {
      renderer: shapes, className: "station", radius: radius(station.plugs), color: data.colours.ink, weight: 1,
      fillColor: data.waits.colours[data.waits.of[j]] ?? "#fff", fillOpacity: 1,
    })
      .bindTooltip(() => element("div", element("b", station.name), element("br"),
        `Plugs: ${station.plugs}. Wait: ${withUnit(station.wait_min, 1, "min")}.`))
      .on("click", () => onChoose(j)));
  [...markers].sort((a, b) => b.getRadius() - a.getRadius()).forEach((marker) => marker.addTo(map));

  const badges = L.layerGroup(data.changes.map(({ lat, lon, kind, added_plugs: added }) => {
    const html = element("span", added > 0 ? `+${added}` : `−${-added}`);
    const icon = L.divIcon({ className: `badge ${kind}`, html, iconAnchor: [-4, 16] });
    return L.marker([lat, lon], { icon, interactive: false, keyboard: false });
  }));

  const sizes = [...new Set([data.stations.reduce((least, s) => Math.min(least, s.plugs), largest), largest])];
  const circle = (plugs) => ({ width: `${2 * radius(plugs)}px`, height: `${2 * radius(plugs)}px` });
  const fixedLegends = [scaleLegend(data.waits), legendBlock("Plugs", sizes.map((plugs) => [`${plugs}`, circle(plugs)]))];
  const themes = makeThemes(data, renderer, lines), made = {};
  let shown = null, chosen = null;

  const tiles = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", {
    maxZoom: 19, opacity: 0.6, attribution: "Base map © OpenStreetMap contributors",
  });

  return {
    map,
    radii: markers.map((marker) => marker.getRadius()),
    fit: () => map.invalidateSize({ animate: false }).fitBounds(data.bounds, { animate: false }),
    showBase: (on) => (on ? tiles.addTo(map) : tiles.remove()),
    showTheme(name) {
      shown?.layers.forEach((layer) => layer.remove());
      shown = made[name] ??= themes[name]();
      shown.layers.forEach((layer) => layer.addTo(map));
      if (name.startsWith("catchments")) streets.bringToFront();
      const legends = [shown.legend, ...fixedLegends];
      if (name === "change") {
        badges.addTo(map);
        legends.push(legendBlock("Labels", [["Plugs added or taken away; dark for a new station."]]));
      } else badges.remove();
      document.getElementById("legend").replaceChildren(...legends);
    },
    highlight(j) {
      chosen?.setStyle({ weight: 1, color: data.colours.ink });
      chosen = markers[j]?.setStyle({ weight: 4, color: data.colours.agents });
    },
  };
}
