// The map that the reports and the explorer share: streets, borders, names, station markers and legends.
// Its data comes from web/basemap.py. Leaflet reads strings as HTML, so users' text reaches it only inside elements.

function element(tag, ...children) {
  const [name, ...classes] = tag.split("."), node = document.createElement(name);
  if (classes.length) node.classList.add(...classes);
  node.append(...children);
  return node;
}

// Undoes `packed` of basemap.py.
function unpack(lines) {
  let lat = 0, lon = 0;
  return lines.map((steps) => {
    const points = [];
    for (let k = 0; k < steps.length; k += 2) points.push([(lat += steps[k]) / 1e5, (lon += steps[k + 1]) / 1e5]);
    return points;
  });
}

// ---- Stations: circles for AC, diamonds for DC

// A function from plugs to a marker's width in pixels, by which areas follow the plugs.
function stationSizer(stations, mapWidth) {
  const plugs = stations.map((station) => station.plugs).sort((a, b) => a - b);
  const large = plugs[Math.floor(0.95 * plugs.length)] ?? 1;
  const widest = Math.min(Math.max(Math.min(mapWidth, 800) / 4 / Math.sqrt(plugs.length), 9), 28);
  return (count) => Math.round(Math.min(Math.max(widest * Math.sqrt(count / large), 6), 1.5 * widest));
}

// The stations with the `size` and `shift` of their icons. DC, being rare, is never tiny, and stands beside its site's AC.
function stationMarks(stations, mapWidth) {
  const sizeOf = stationSizer(stations, mapWidth), place = ({ lat, lon }) => `${lat},${lon}`;
  const acPlaces = new Set(stations.filter(({ kind }) => kind === "ac").map(place));
  return stations.map((station) => {
    const fast = station.kind === "dc", size = Math.max(sizeOf(station.plugs), fast ? 12 : 0);
    return { ...station, size, shift: fast && acPlaces.has(place(station)) ? 0.8 * size : 0 };
  });
}

function stationShape({ kind, size = 14, colour = "#fff", text = "", className = "" }) {
  const shape = element("span", element("span", String(text)));
  shape.className = `plug ${kind === "dc" ? "dc" : "ac"} ${className}`;
  Object.assign(shape.style, { width: `${size}px`, height: `${size}px` });
  shape.style.setProperty("--fill", colour);
  return shape;
}

// `shift` moves the icon to the right by so many pixels, so that both kinds show at a site that has both.
function stationIcon({ size = 14, shift = 0, ...look }) {
  const html = stationShape({ size, ...look });
  return L.divIcon({ className: "station", html, iconSize: [size, size], iconAnchor: [size / 2 - shift, size / 2] });
}

// ---- Legends

// Each entry is [label], [label, CSS of a swatch] or [label, element].
function legendBlock(title, entries) {
  const rows = entries.map(([label, look]) => {
    if (!look) return element("p", label);
    const swatch = look instanceof Node ? look : element("i");
    if (swatch !== look) Object.assign(swatch.style, look);
    return element("p", swatch, label);
  });
  return element("div.legend-block", element("b", title), ...rows);
}

function scaleLegend(scale, look = () => ({})) {
  return legendBlock(scale.title, scale.labels.map((label, k) => [label, { background: scale.colours[k], ...look(k) }]));
}

function kindLegend(stations, title = "Stations (larger: more plugs)") {
  const labels = { ac: "AC, for cars that park", dc: "DC, fast charging", all: "Charging station" };
  const present = new Set(stations.map(({ kind }) => (kind in labels ? kind : "all")));
  const kinds = Object.keys(labels).filter((kind) => present.has(kind));
  return legendBlock(title, kinds.map((kind) => [labels[kind], stationShape({ kind })]));
}

function borderLegend(districts) {
  const entries = [["District border", { height: 0, border: 0, borderTop: "2px solid #54427a" }]];
  if (districts.some(({ ours }) => !ours)) entries.push(["Simulated, but not counted", { background: "#e9ebee" }]);
  return legendBlock("", entries);
}

// ---- Names

const NAME_FONTS = {
  district: ["600", 12], beyond: ["400", 11], chief: ["600", 14], town: ["600", 12], place: ["400", 11], street: ["italic", 10],
};

// In pixels. A name that strays further would seem to be that of another place.
const NAME_SHIFTS = [[0, 0], [0, -8], [0, 8], [-16, 0], [16, 0], [0, -16], [0, 16], [-24, 8], [24, -8], [-24, -12], [24, 12]];
// How many of the marks to keep clear a name may cover.
const NAME_COVERS = { district: 9, chief: 9, town: 3, place: 1, beyond: 1, street: 0 };

// Returns a function that writes the names which have room in the present view, the most important first.
// It gives back the pixels that the leading names run through.
function makeNames(map, data, state) {
  const pane = map.getPane("names"), ruler = document.createElement("canvas").getContext("2d");
  const family = getComputedStyle(map.getContainer()).fontFamily;
  const districts = (ours, style) => data.districts.filter((one) => one.ours === ours).map((one) => ({ ...one, style }));
  const names = [
    ...districts(true, "district"),
    ...data.places.map((place, k) => ({ ...place, style: !k ? "chief" : ["city", "town"].includes(place.kind) ? "town" : "place" })),
    ...districts(false, "beyond"),
    ...data.streetNames.map(([name, lat, lon, slant]) => ({ name, lat, lon, slant, style: "street" })),
  ];

  // A name is a row of small squares along its course, so that slanted names take only the room that they need.
  function squares(centre, width, slant) {
    const steps = Math.ceil(width / 10), angle = (slant * Math.PI) / 180;
    return Array.from({ length: steps + 1 }, (_, k) => {
      const along = (k / steps - 0.5) * width;
      return { x: centre.x + along * Math.cos(angle), y: centre.y + along * Math.sin(angle) };
    });
  }
  const touches = (row, { x, y }, reach) => row.some((one) => Math.abs(one.x - x) < reach && Math.abs(one.y - y) < reach);

  return function writeNames() {
    const size = map.getSize(), view = map.getBounds(), taken = [], written = new Set(), nodes = [], leading = [];
    const marks = state.keepClear().filter(({ lat, lon }) => view.contains([lat, lon]))
      .map((mark) => ({ ...mark, ...map.latLngToContainerPoint([mark.lat, mark.lon]) }));
    const inside = ({ x, y }) => x > 4 && y > 10 && x < size.x - 4 && y < size.y - 22 && (x > 50 || y > 85) && (x < size.x - 110 || y > 36);
    const most = (size.x * size.y) / 11000;
    let tries = 400;
    for (const { name, lat, lon, slant = 0, style } of names) {
      if (written.has(name) || !view.contains([lat, lon])) continue;
      if (!tries-- || nodes.length >= most * ({ district: 2, street: 0.7 }[style] ?? 1)) break;
      const text = name.length > 32 ? `${name.slice(0, 31)}…` : name;
      const [face, pixels] = NAME_FONTS[style];
      ruler.font = `${face} ${size.x < 520 ? Math.max(pixels - 2, 9) : pixels}px ${family}`;
      const width = ruler.measureText(text).width, spot = map.latLngToContainerPoint([lat, lon]);
      const shifts = style === "street" ? [[0, 0]] : NAME_SHIFTS;
      const options = shifts.map((shift) => {
        const centre = spot.add(shift), row = squares(centre, width, slant);
        const free = row.every(inside) && !taken.some((square) => touches(row, square, style === "street" ? 20 : 14));
        const covered = free ? marks.filter((mark) => touches(row, mark, 5 + (mark.size ?? 8) / 2)) : [];
        return { centre, row, cost: free ? covered.reduce((sum, mark) => sum + (mark.weight ?? 1), 0) : Infinity };
      });
      const best = options.reduce((a, b) => (b.cost < a.cost ? b : a));
      if (best.cost > NAME_COVERS[style]) continue;
      written.add(name);
      taken.push(...best.row);
      if (style === "district" || style === "chief") leading.push(...best.row);
      const node = element(`span.name.${style}`, text), { x, y } = map.containerPointToLayerPoint(best.centre);
      Object.assign(node.style, { font: ruler.font, left: `${x}px`, top: `${y}px`, transform: `translate(-50%, -50%) rotate(${slant}deg)` });
      nodes.push(node);
    }
    pane.replaceChildren(...nodes);
    return leading;
  };
}

// ---- The map

// OpenStreetMap refuses tiles without a Referer, and a page from disk or in a sandbox sends none.
const tilesCanWork = () => /^https?:$/.test(location.protocol) && window.origin !== "null";

function makeTiles() {
  return L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", {
    maxZoom: 19, opacity: 0.6, referrerPolicy: "strict-origin",
    attribution: 'Base map © <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors',
  });
}

function makeBasemap(container, data, options = {}) {
  const aboveCredit = { paddingBottomRight: [0, 18], animate: false };
  const map = L.map(container, { zoomSnap: 0.1, maxZoom: 19, ...options }).fitBounds(data.bounds, aboveCredit);
  map.attributionControl.setPrefix("Leaflet").addAttribution(element("span", data.credit).innerHTML);
  L.control.scale({ imperial: false, position: "topright" }).addTo(map);
  for (const [name, zIndex] of Object.entries({ areas: 380, streets: 390, borders: 410, moving: 590, names: 620 })) {
    Object.assign(map.createPane(name).style, { zIndex, pointerEvents: "none" });
  }
  map.getPane("names").classList.add("leaflet-zoom-hide");
  map.getPane("names").setAttribute("aria-hidden", "true");
  const drawnIn = (pane) => ({ renderer: L.canvas({ pane }), interactive: false });
  const [under, paved, over, bordered] = ["areas", "streets", "overlayPane", "borders"].map(drawnIn);

  const minor = L.polyline(unpack(data.streets.minor), { ...paved, color: "#b4bbc2" }).addTo(map);
  const main = L.polyline(unpack(data.streets.main), { ...paved, color: "#8d959e" }).addTo(map);
  function weighStreets() {
    const weight = Math.min(Math.max((map.getZoom() - 10.5) * 0.25, 0.3), 1.6);
    minor.setStyle({ weight });
    main.setStyle({ weight: 2 * weight });
  }
  map.on("zoomend", weighStreets);
  weighStreets();

  const outlines = data.districts.map(({ rings }) => unpack(rings));
  const ours = outlines.filter((_, k) => data.districts[k].ours).flat();
  L.polygon(outlines.filter((_, k) => !data.districts[k].ours).flat(),
    { ...bordered, color: "#8a7f9c", weight: 0.8, dashArray: "3 4", fill: false }).addTo(map);
  if (data.districts.some((district) => !district.ours)) {
    // A veil with our districts as its holes.
    const world = [[-85, -360], [85, -360], [85, 360], [-85, 360]];
    L.polygon([world, ...ours], { ...bordered, stroke: false, fillColor: "#eef0f2", fillOpacity: 0.55 }).addTo(map);
  }
  L.polygon(ours, { ...bordered, color: "#54427a", weight: 1.3, fill: false }).addTo(map);

  const state = { keepClear: () => [] }, writeNames = makeNames(map, data, state);
  map.on("moveend", writeNames);
  writeNames();

  const tiles = tilesCanWork() ? makeTiles() : null;
  return {
    map,
    under,
    over,
    fit: () => map.invalidateSize({ animate: false }).fitBounds(data.bounds, aboveCredit),
    showTiles: tiles && ((on) => (on ? tiles.addTo(map) : tiles.remove())),
    keepClear(marks) {
      state.keepClear = marks;
      return writeNames();
    },
    cornerDots(points, scale) {
      // A line of no length draws as a dot, and a layer for each class is far lighter than a marker for each corner.
      const layers = scale.colours.map((color, level) => {
        const marks = points.filter((_, k) => scale.of[k] === level).map(([lat, lon]) => [[lat, lon], [lat, lon + 1e-6]]);
        return L.polyline(marks, { ...under, color, smoothFactor: 0, noClip: true });
      });
      const dots = L.featureGroup(layers), least = Math.min(Math.max(280 / Math.sqrt(points.length), 3.5), 12);
      const weigh = () => dots.setStyle({ weight: Math.min(Math.max(2 ** (map.getZoom() - 9.9), least), 22) });
      return dots.on("add", () => map.on("zoomend", weigh) && weigh()).on("remove", () => map.off("zoomend", weigh));
    },
    districtFills(scale) {
      return L.featureGroup(outlines.flatMap((rings, k) => (scale.of[k] < 0 ? [] :
        [L.polygon(rings, { ...under, stroke: false, fillColor: scale.colours[scale.of[k]], fillOpacity: 0.9 })])));
    },
  };
}
