// Numbered markers that stay readable: one that would cover another steps aside, with a line to its true place.

// Each item has lat, lon, title, and the `look` of stationIcon. The first keep their places.
// `others` are further marks for the names to avoid.
function numberedMarkers(view, items, onPick, others = []) {
  const { map } = view, group = L.layerGroup(), leaders = L.svg({ pane: "moving" });
  let placed = [];

  function freeSpot(spot, taken, names, gap) {
    for (let ring = 0; ring < 6; ring++) {
      for (let k = 0; k < Math.max(8 * ring, 1); k++) {
        const angle = (Math.PI * k) / Math.max(4 * ring, 1), reach = ring && gap * (0.2 + 0.6 * ring);
        const point = spot.add([reach * Math.cos(angle), reach * Math.sin(angle)]);
        const offNames = names.every(({ x, y }) => Math.max(Math.abs(x - point.x), Math.abs(y - point.y)) >= gap / 2 + 6);
        if (offNames && taken.every((other) => other.distanceTo(point) >= gap)) return point;
      }
    }
    return spot;
  }

  function draw() {
    const size = map.getSize(), width = (size.x < 500 ? 17 : 21) + (items.length > 99 ? 4 : 0), taken = [];
    const inView = map.getBounds().pad(0.02);
    const seen = items.map((item, k) => ({ ...item, k })).filter(({ lat, lon }) => inView.contains([lat, lon]));
    // Where there is no room for every number, the first keep theirs, and zooming in brings the rest.
    const room = (size.x * size.y) / (7 * width * width);
    // The districts that get most are those whose names would find no room, so the numbers give way to them.
    const names = view.keepClear(() => seen.map(({ lat, lon }) => ({ lat, lon, size: width })));
    group.clearLayers();
    placed = seen.map(({ lat, lon, title, look, k }, order) => {
      const numbered = order < room, spot = map.latLngToContainerPoint([lat, lon]);
      const point = numbered ? freeSpot(spot, taken, names, width + 1) : spot, place = map.containerPointToLatLng(point);
      if (numbered) taken.push(point);
      if (!point.equals(spot)) {
        const line = { renderer: leaders, interactive: false, color: "#1c2530", weight: 1.2, fillOpacity: 1 };
        group.addLayer(L.polyline([[lat, lon], place], line)).addLayer(L.circleMarker([lat, lon], { ...line, radius: 1.5 }));
      }
      const shape = numbered ? { ...look, size: width, className: `numbered ${look.className}` } : { ...look, size: 9, text: "" };
      L.marker(place, { icon: stationIcon(shape), keyboard: false, zIndexOffset: numbered ? 40000 : 30000 })
        .bindTooltip(() => element("span", title)).on("click", () => onPick(k)).addTo(group);
      return { lat: place.lat, lon: place.lng, size: width, weight: numbered ? 10 : 1 };
    });
    view.keepClear(() => [...placed, ...others]);
  }

  return group.on("add", () => map.on("moveend", draw) && draw()).on("remove", () => map.off("moveend", draw));
}
