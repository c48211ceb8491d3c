// The replay of one simulated day: cars on their routes, drivers who move on, and rings around full stations.

function makeReplay(data, view) {
  const { begin, end, midnight, weekly, times, occupancy, starts, minutes } = data.replay, { map, sizes } = view;
  const [button, slider, clock] = ["play", "time", "clock"].map(byId);
  const MINUTES_A_SECOND = 10, DRIVE = "#0072b2", MOVE = "#e6007e", FULL = "#b2182b", AGAIN = "#009e73", INSTEAD = "#e69f00";
  const again = new Set(data.replay.again), instead = new Set(data.replay.instead);
  const look = { renderer: L.canvas({ pane: "moving" }), interactive: false };
  const routes = unpack(data.replay.routes), moves = new Set(data.replay.moves), lengths = [], cars = new Map();
  // Most drives take a minute or two, which would pass unseen, so each leaves a trail for some minutes.
  const trailMinutes = (k) => (moves.has(k) ? 45 : starts.length > 1500 ? 4 : 15);
  const rings = data.stations.map(({ lat, lon }) => L.circleMarker([lat, lon], { ...look, color: FULL, weight: 2, fillOpacity: 0.3 }));
  let frame = null;

  // The part of a route that lies behind a car.
  function driven(k, share) {
    const route = routes[k];
    let sum = 0;
    const along = (lengths[k] ??= route.map((point, p) => (sum += p && map.distance(route[p - 1], point))));
    const metres = share * along.at(-1), next = Math.max(along.findIndex((length) => length >= metres), 1);
    const part = (metres - along[next - 1]) / (along[next] - along[next - 1] || 1);
    return [...route.slice(0, next), route[next - 1].map((from, axis) => from + part * (route[next][axis] - from))];
  }

  function makeCar(k) {
    const color = moves.has(k) ? MOVE : instead.has(k) ? INSTEAD : again.has(k) ? AGAIN : DRIVE;
    const trail = L.polyline([], { ...look, color, weight: moves.has(k) ? 4 : 2.5 }).addTo(map);
    const dot = L.circleMarker(routes[k][0], { ...look, radius: 5, color: "#fff", weight: 1.5, fillColor: color, fillOpacity: 1 });
    return cars.set(k, { trail, dot }).get(k);
  }

  function showCars(now) {
    const count = { driving: 0, moving: 0, toDc: 0 };
    starts.forEach((start, k) => {
      const since = now - start - minutes[k];
      count.toDc += start <= now && instead.has(k);
      if (now < start || since >= trailMinutes(k)) {
        Object.values(cars.get(k) ?? {}).forEach((layer) => layer.remove());
        cars.delete(k);
        return;
      }
      const { trail, dot } = cars.get(k) ?? makeCar(k), path = since < 0 ? driven(k, (now - start) / minutes[k]) : routes[k];
      trail.setLatLngs(path).setStyle({ opacity: 0.9 * Math.min(1 - since / trailMinutes(k), 1) });
      if (since >= 0) return void dot.remove();
      dot.setLatLng(path.at(-1)).addTo(map);
      count.driving += 1;
      count.moving += moves.has(k);
    });
    return count;
  }

  function showStations(now) {
    const step = Math.max(times.findLastIndex((time) => time <= now), 0), count = { full: 0, queueing: 0 };
    rings.forEach((ring, j) => {
      const queue = occupancy[j][step] - data.stations[j].plugs;
      if (queue < 0) return void ring.remove();
      ring.setRadius(sizes[j] / 2 + 3 + Math.min(5 * Math.sqrt(queue), 40)).addTo(map);
      count.full += 1;
      count.queueing += queue;
    });
    return count;
  }

  function show(now) {
    view.showStations();
    if (!byId("replay-legend").hasChildNodes()) showLegend();
    const { driving, moving, toDc } = showCars(now), { full, queueing } = showStations(now);
    const minute = Math.floor(now - midnight), two = (value) => String(Math.floor(value)).padStart(2, "0");
    const day = weekly ? `${["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"][Math.floor(minute / 1440) % 7]} ` : "";
    clock.textContent = `${day}${two((minute / 60) % 24)}:${two(minute % 60)} · ${driving} driving` +
      `${moves.size ? ` (${moving} moving on)` : ""} · ${queueing} queueing · ${full} ${full === 1 ? "station" : "stations"} full` +
      (instead.size ? ` · ${toDc} went to DC instead` : "");
    slider.setAttribute("aria-valuetext", clock.textContent);
  }

  function showLegend() {
    const line = (background) => ({ background, height: "4px", border: 0 });
    byId("replay-legend").append(legendBlock("The day", [
      ["Driving to a station", line(DRIVE)],
      ...(moves.size ? [["Moving on from a full one", line(MOVE)]] : []),
      ...(again.size ? [["Coming back to try again", line(AGAIN)]] : []),
      ...(instead.size ? [["To DC, for want of AC", line(INSTEAD)]] : []),
      ["Full; wider with a queue", { border: `2px solid ${FULL}`, borderRadius: "50%" }],
    ]));
  }

  function play(on) {
    cancelAnimationFrame(frame);
    frame = null;
    button.textContent = on ? "Pause" : "Play a day";
    button.setAttribute("aria-pressed", on);
    if (!on) return;
    if (slider.valueAsNumber >= end) slider.value = begin;
    let before = performance.now();
    const advance = () => {
      const now = performance.now();
      slider.value = slider.valueAsNumber + (Math.min(now - before, 250) / 1000) * MINUTES_A_SECOND;
      before = now;
      show(slider.valueAsNumber);
      if (slider.valueAsNumber < end) frame = requestAnimationFrame(advance);
      else play(false);
    };
    frame = requestAnimationFrame(advance);
  }

  // Stops the day just before the next driver who moves on arrives, and looks there.
  function nextMove() {
    const nearEnd = (k) => Math.min(starts[k] + 0.9 * minutes[k], end);
    const inOrder = [...moves].sort((a, b) => nearEnd(a) - nearEnd(b));
    const k = inOrder.find((move) => nearEnd(move) > slider.valueAsNumber + 1e-3) ?? inOrder[0];
    play(false);
    slider.value = nearEnd(k);
    map.fitBounds(L.latLngBounds(routes[k]).pad(0.6), { maxZoom: 15, animate: false });
    show(slider.valueAsNumber);
  }

  Object.assign(slider, { min: begin, max: end });
  // A day with a profile begins in the quiet of the night, which nobody wants to watch.
  slider.value = midnight ? begin : starts[Math.floor(0.05 * starts.length)];
  slider.addEventListener("input", () => show(slider.valueAsNumber));
  button.addEventListener("click", () => play(frame === null));
  byId("next-move")?.addEventListener("click", nextMove);
}
