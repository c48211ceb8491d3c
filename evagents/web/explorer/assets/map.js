// The map: stations that can be chosen and dragged, and the layers under them.

const LOSSES = ["#fff7dc", "#fee3a0", "#fdb863", "#e9803a", "#b5451b"];
const GAINS = ["#2166ac", "#67a9cf", "#c6e0ef", "transparent", "#fbcdb8", "#ef8a62", "#b2182b"];
const WORTH = ["#ddf1d7", "#a6dba0", "#5aae61", "#1b7837", "#00441b"];
const NUDGES = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const placeOf = ({ lat, lng }) => ({ lon: Number(lng.toFixed(6)), lat: Number(lat.toFixed(6)) });
const classOf = (value, limits) => limits.filter((limit) => value >= limit).length;
const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))];

// Four round limits for values from `low` to `high`.
function roundLimits(low, high) {
  const fifth = Math.max(high - low, 0.5) / 5,
    unit = 10 ** Math.floor(Math.log10(fifth));
  const step = unit * [1, 2, 5, 10].reduce((a, b) => (Math.abs(b * unit - fifth) < Math.abs(a * unit - fifth) ? b : a));
  return [1, 2, 3, 4].map((k) => Number(((Math.floor(low / step) + k) * step).toFixed(2)));
}

function rampLegend(title, colours, limits) {
  const steps = colours.map((colour, k) => {
    const step = element("span", element("small", String(limits[k] ?? "").replace("-", "−")));
    step.style.borderTopColor = colour;
    return step;
  });
  return element("div.legend-block", element("b", title), element("div.ramp", ...steps));
}

function lookOf(station, size) {
  const { kind, plugs } = station;
  if (station.added) return { kind, size: 26, colour: "var(--added)", text: plugs, className: "dark added" };
  if (station.closed) return { kind, size: 20, text: "×", className: "closed" };
  if (plugs !== station.was) return { kind, size: 24, colour: "var(--ink)", text: plugs, className: "dark resized" };
  return { kind, size: size(plugs) };
}

// `on` has add(place), choose(id), drag(id, place), move(id, place), remove(id) and describe(id).
function makeMap(city, on) {
  const options = { doubleClickZoom: false, closePopupOnClick: false, fadeAnimation: false };
  const base = makeBasemap("map", { ...city.basemap, bounds: city.bounds }, options),
    map = base.map;
  const size = stationSizer(city.stations, 0.8 * map.getSize().x),
    markers = new Map();
  const outlines = city.cells.map((rings) => unpack(rings));
  const [shading, flows, ideas] = [L.layerGroup(), L.layerGroup(), L.layerGroup()].map((layer) => layer.addTo(map));
  const acSites = new Set(city.stations.filter((one) => one.kind === "ac").map((one) => one.site));
  let popup = null,
    dragged = null,
    lossLimits = null;

  map.createPane("edited").style.zIndex = 630; // above the names

  // Leaflet focuses the map on a click too, but the cross is for the keyboard alone.
  document.addEventListener("pointerdown", () => document.body.classList.remove("by-keys"), true);
  document.addEventListener(
    "keydown",
    ({ key }) => (key === "Tab" || key in NUDGES) && document.body.classList.add("by-keys"),
    true,
  );

  // A click that dismisses a station's form should not also build one.
  map.on("click", (event) => {
    const editing = popup?.isOpen() && !popup.getContent().matches(".refusal");
    map.closePopup();
    if (!editing) on.add(placeOf(event.latlng));
  });
  map.getContainer().addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target === map.getContainer()) on.add(placeOf(map.getCenter()));
    if (event.key === "Escape") map.closePopup();
  });

  function newMarker({ id, added, lat, lon }) {
    const marker = L.marker([lat, lon], {
      icon: stationIcon({}),
      draggable: added,
      keyboard: Boolean(added),
      autoPanOnFocus: false,
      pane: added ? "edited" : "markerPane",
    });
    marker.on("click", () => on.choose(id)).bindTooltip(() => on.describe(id), { direction: "top", offset: [0, -10] });
    marker.on("dragstart", () => {
      dragged = id;
      map.closePopup();
    });
    marker.on("drag", () => on.drag(id, placeOf(marker.getLatLng())));
    marker.on("dragend", () => {
      dragged = null;
      on.move(id, placeOf(marker.getLatLng()));
    });
    marker
      .addTo(map)
      .getElement()
      .addEventListener("keydown", (event) => {
        const nudge = NUDGES[event.key]?.map((step) => step * (event.shiftKey ? 50 : 12));
        if (nudge) on.move(id, placeOf(map.layerPointToLatLng(map.latLngToLayerPoint(marker.getLatLng()).add(nudge))));
        else if (event.key === "Enter" || event.key === " ") on.choose(id);
        else if (event.key === "Delete" || event.key === "Backspace") on.remove(id);
        else return;
        L.DomEvent.stop(event);
      });
    return marker;
  }

  function drawStations(stations) {
    const present = new Set(stations.map((one) => one.id));
    for (const [id, marker] of markers) {
      if (present.has(id)) continue;
      markers.delete(id);
      marker.remove();
    }
    for (const station of stations) {
      if (!markers.has(station.id)) markers.set(station.id, newMarker(station));
      // A fresh icon at the end of a drag would make Leaflet take the drag for a click, so a move leaves it alone.
      const marker = markers.get(station.id),
        look = lookOf(station, size),
        drawn = JSON.stringify([look, station.name, station.power_kw]);
      if (station.id === dragged) continue;
      if (station.added) marker.setLatLng([station.lat, station.lon]);
      if (marker.drawn === drawn) continue;
      const shift = station.kind === "dc" && acSites.has(station.site) ? look.size : 0;
      marker.setIcon(stationIcon({ ...look, shift })).setZIndexOffset(look.text ? 1000 : 0);
      marker.drawn = drawn;
      marker.getElement().dataset.id = station.id;
      if (station.added)
        marker.getElement().setAttribute("aria-label", `${station.name}, ${plugsText(station)}. Arrow keys move it.`);
    }
    base.keepClear(() => stations.map((one) => ({ ...one, ...(lookOf(one, size).text && { size: 26, weight: 10 }) })));
  }

  function shade(values, colours, limits) {
    colours.forEach((fillColor, level) => {
      const cells = outlines.filter((_, k) => values[k] != null && classOf(values[k], limits) === level);
      L.polygon(cells, { ...base.under, stroke: false, fillColor, fillOpacity: 0.75, smoothFactor: 0 }).addTo(shading);
    });
  }

  const layers = {
    none: () => "",
    need({ cost_min }) {
      const known = cost_min.filter((value) => value != null);
      if (!known.length) return "";
      // The limits stay as they were first, so that an edit's effect shows.
      lossLimits ??= roundLimits(quantile(known, 0.03), quantile(known, 0.97));
      shade(cost_min, LOSSES, lossLimits);
      return rampLegend("Minutes lost per charge", LOSSES, lossLimits);
    },
    change({ change_min }) {
      shade(
        change_min.map((value) => value || null),
        GAINS,
        [-5, -1, -0.01, 0.01, 1, 5],
      );
      const colours = GAINS.filter((colour) => colour !== "transparent");
      return rampLegend("Change in minutes per charge; blue gains", colours, [-5, -1, 0, 1, 5]);
    },
    worth({ places, title }) {
      const worthy = places.filter((one) => one.saved_min_per_day > 0);
      if (!worthy.length) return legendBlock("No further plug would save time.", []);
      const limits = roundLimits(
        0,
        quantile(
          worthy.map((one) => one.saved_min_per_day),
          0.98,
        ),
      );
      for (const { lat, lon, saved_min_per_day } of worthy.toReversed()) {
        const level = classOf(saved_min_per_day, limits);
        L.circleMarker([lat, lon], {
          ...base.under,
          radius: 6 + 2 * level,
          weight: 0.7,
          color: "#fff",
          fillColor: WORTH[level],
          fillOpacity: 0.85,
        }).addTo(shading);
      }
      return rampLegend(title, WORTH, limits);
    },
  };

  byId("tiles").onchange = (event) => base.showTiles(event.target.checked);
  const sample = (station) => stationShape({ ...lookOf({ plugs: 4, ...station }, size), size: 18 });
  byId("symbols").prepend(
    kindLegend(city.stations),
    legendBlock("", [
      ["Added, with its plugs", sample({ added: true })],
      ["Resized", sample({ was: 2 })],
      ["Closed", sample({ closed: true })],
      ["Charges that move to it", { height: "3px", border: "0", background: "var(--added)" }],
    ]),
    element("p.note", city.basemap.note),
  );

  return {
    drawStations,
    closePopup: () => map.closePopup(),
    showLayer(name, data) {
      shading.clearLayers();
      byId("legend").replaceChildren(typeof data === "string" ? legendBlock(data, []) : layers[name](data));
    },
    drawFlows(pairs) {
      const most = Math.max(...pairs.map((pair) => pair.charges));
      flows.clearLayers();
      for (const { from, to, charges } of pairs) {
        const line = [
          [from.lat, from.lon],
          [to.lat, to.lon],
        ];
        L.polyline(line, { ...base.over, color: "#00734f", opacity: 0.8, weight: 1 + (4 * charges) / most }).addTo(
          flows,
        );
      }
    },
    drawIdeas(additions, choose) {
      ideas.clearLayers();
      for (const one of additions) {
        const icon = stationIcon({ kind: one.kind, size: 26, text: one.rank, className: "idea" });
        L.marker([one.lat, one.lon], { icon, keyboard: false, pane: "edited" })
          .on("click", () => choose(one))
          .addTo(ideas);
      }
    },
    showAll(places) {
      const points = places.map(({ lat, lon }) => [lat, lon]);
      if (!points.every((point) => map.getBounds().contains(point)))
        map.fitBounds(points, { padding: [60, 60], maxZoom: map.getZoom() });
    },
    refuse({ lat, lon }, message) {
      const text = element("p.refusal", message);
      text.setAttribute("role", "alert");
      const own = (popup = L.popup({ maxWidth: 260 }).setLatLng([lat, lon]).setContent(text));
      own.openOn(map);
      setTimeout(() => own.remove(), 12000);
    },
    open({ lat, lon }, content, closed = () => {}) {
      if (!map.getBounds().contains([lat, lon])) map.setView([lat, lon], map.getZoom(), { animate: false });
      const room = { maxWidth: 290, offset: [0, -4], autoPanPaddingTopLeft: [50, 10] };
      popup = L.popup(room).setLatLng([lat, lon]).setContent(content).on("remove", closed);
      popup.openOn(map);
    },
  };
}
