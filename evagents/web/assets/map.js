// The report's maps: their themes, stations and legends.

const YEAR_COLOURS = ["#0072b2", "#f5b83d", "#74d6b0", "#e9b0d0", "#a5d8f3", "#f29b63"];

function stationLayer(data, view, onPick) {
  const { stations, crowding } = data, marks = stationMarks(stations, view.map.getSize().x);
  const markers = marks.map(({ lat, lon, name, kind, size, shift, ours }, j) => {
    const colour = crowding.colours[crowding.of[j]] ?? "#fff";
    const icon = stationIcon({ kind, size, shift, colour, className: ours === false ? "faint" : "" });
    return L.marker([lat, lon], { icon, keyboard: false, zIndexOffset: 300 * (50 - size) + (kind === "dc" ? 3000 : 0) })
      .bindTooltip(() => element("span", name)).on("click", () => onPick(j));
  });
  const title = `${data.invented ? "Invented stations" : "Stations"} (larger: more plugs)`;
  const legends = [kindLegend(stations, title), scaleLegend(crowding, () => ({ borderRadius: "50%" }))];
  return { layer: L.layerGroup(markers), marks, legends };
}

function additionsTheme(theme, data, view, onPick) {
  const { additions, years, before } = theme, until = Number(byId("until")?.value ?? Infinity);
  const colourOf = (year) => YEAR_COLOURS[Math.max(years.indexOf(year), 0) % YEAR_COLOURS.length];
  const look = ({ kind, action, year, rank = "" }) => {
    const colour = colourOf(year), dark = colour === YEAR_COLOURS[0] ? "dark" : "";
    return { kind, colour, text: rank, className: action === "new" ? dark : "enlarged" };
  };
  const built = additions.map((one, k) => ({ ...one, k, title: one.name, look: look(one) })).filter(({ year }) => !(year > until));
  const existing = (kind) => ({ kind, size: kind === "dc" ? 9 : 7, colour: "#fff", className: "faint" });
  const old = before.map(({ lat, lon, kind }) => L.marker([lat, lon], { icon: stationIcon(existing(kind)), keyboard: false, interactive: false }));
  const swatch = (one) => stationShape({ ...look({ action: "new", year: years[0], ...one }), size: 15 });
  const has = (key, value) => additions.some((one) => one[key] === value);
  const entries = [
    has("action", "new") && ["New station", swatch({})],
    has("action", "enlarged") && ["More plugs at a station", swatch({ action: "enlarged" })],
    has("kind", "dc") && ["Fast charging (DC)", swatch({ kind: "dc" })],
    [data.invented ? "Existing station (invented)" : "Existing station", stationShape({ ...existing("ac"), size: 9 })],
  ];
  const legends = [legendBlock("Numbers as in the build list", entries.filter(Boolean))];
  if (years.length > 1) legends.unshift(legendBlock("Built in", years.map((year) => [String(year), swatch({ year })])));
  return { layers: [...old, numberedMarkers(view, built, (k) => onPick(built[k].k))], legends, stations: false };
}

function changeBadges(changes) {
  return changes.map(({ lat, lon, kind, added_plugs: added }) => {
    const html = element("span", added > 0 ? `+${added}` : `−${-added}`);
    const icon = L.divIcon({ className: `badge ${kind}`, html, iconAnchor: [-3, 17] });
    return L.marker([lat, lon], { icon, interactive: false, keyboard: false, zIndexOffset: 30000 });
  });
}

// What each type of theme draws: its layers, its legends, and whether the stations show on it.
function themeMakers(data, view, pickAddition) {
  const corners = ({ scale }) => ({ layers: [view.cornerDots(unpack([data.corners])[0], scale)], legends: [scaleLegend(scale)] });
  return {
    additions: (theme) => additionsTheme(theme, data, view, pickAddition),
    corners,
    change(theme) {
      const { layers, legends } = corners(theme);
      const marks = data.changes.map(({ lat, lon, kind }) => L.marker([lat, lon], {
        icon: stationIcon({ size: 9, className: kind === "closed" ? "closed" : "" }), interactive: false, keyboard: false,
      }));
      if (marks.length) legends.push(legendBlock("Labels", [["Plugs added or taken away; dark for a new station."]]));
      return { layers: [...layers, ...marks, ...changeBadges(data.changes)], legends, stations: false };
    },
    traffic({ lines, scale }) {
      const streets = unpack(lines);
      const layers = scale.colours.map((color, level) =>
        L.polyline(streets.filter((_, k) => scale.of[k] === level), { ...view.over, color, weight: 1 + level }));
      return { layers, legends: [scaleLegend(scale, (k) => ({ height: `${2 + k}px`, border: 0, borderRadius: 0 }))] };
    },
    catchments: ({ label, meaning, colours, outlines }) => ({
      layers: outlines.map((rings, k) =>
        L.polygon(unpack(rings), { ...view.under, color: "#fff", weight: 1.2, fillColor: colours[k], fillOpacity: 0.8 })),
      legends: [legendBlock(`Catchments: ${label}`, [[meaning]])],
    }),
    none: () => ({ layers: [], legends: [] }),
  };
}

function makeMap(data, { pickStation, pickAddition }) {
  const view = pageMap("map", data.base), stations = stationLayer(data, view, pickStation);
  const makers = themeMakers(data, view, pickAddition), themes = [...data.themes, ...data.catchments];
  const border = data.base.districts.length ? [borderLegend(data.base.districts)] : [];
  let shown = { layers: [] };

  function showTheme(number) {
    const theme = themes[number];
    document.querySelector(`[name=theme][value="${number}"]`).checked = true;
    byId("until-choice")?.toggleAttribute("hidden", theme.type !== "additions");
    shown.layers.forEach((layer) => layer.remove());
    shown = { stations: true, ...makers[theme.type](theme) };
    if (shown.stations) stations.layer.addTo(view.map);
    else stations.layer.remove();
    view.keepClear(() => (shown.stations ? stations.marks : data.changes.map((change) => ({ ...change, size: 30, weight: 5 }))));
    shown.layers.forEach((layer) => layer.addTo(view.map));
    byId("legend").replaceChildren(...shown.legends, ...(shown.stations ? stations.legends : []), ...border);
  }

  return {
    ...view,
    sizes: stations.marks.map((mark) => mark.size),
    showTheme,
    showStations: () => shown.stations || showTheme(data.themes.length - 1),
  };
}

function makeDistrictMap(data) {
  const plain = { ...data.base, streets: { main: data.base.streets.main, minor: [] }, streetNames: [], places: [] };
  const view = pageMap("district-map", plain);
  let fills = null;
  function show(number) {
    const { scale } = data.districtThemes[number];
    fills?.remove();
    fills = view.districtFills(scale).addTo(view.map);
    byId("district-legend").replaceChildren(scaleLegend(scale));
  }
  byId("district-themes").addEventListener("change", ({ target }) => show(target.value));
  show(0);
}
