// The replay of one simulated day: cars on their routes, and a ring around each station that grows with its queue.

function makeReplay(data, { map, radii }) {
  const { begin, end, midnight, weekly, times, queues, starts, minutes } = data.replay;
  const [button, slider, clock] = ["play", "time", "clock"].map((id) => document.getElementById(id));
  const look = { renderer: L.canvas({ pane: "moving" }), interactive: false };
  const routes = unpack(data.replay.routes), lengths = [], cars = new Map();
  const rings = data.stations.map(({ lat, lon }) =>
    L.circleMarker([lat, lon], { ...look, color: "#882255", weight: 1, fillColor: "#cc6677", fillOpacity: 0.6 }));
  const MINUTES_A_SECOND = 6;
  let frame = null;

  function position(k, share) {
    const route = routes[k];
    let sum = 0;
    const along = (lengths[k] ??= route.map((point, p) => (sum += p && map.distance(route[p - 1], point))));
    const metres = share * along.at(-1), next = Math.max(along.findIndex((length) => length >= metres), 1);
    const part = (metres - along[next - 1]) / (along[next] - along[next - 1] || 1);
    return route[next - 1].map((from, axis) => from + part * (route[next][axis] - from));
  }

  function show(now) {
    starts.forEach((start, k) => {
      if (start <= now && now < start + minutes[k]) {
        const place = position(k, (now - start) / minutes[k]);
        const car = { ...look, radius: 3.5, color: "#fff", weight: 1, fillColor: "#000", fillOpacity: 1 };
        cars.set(k, cars.get(k)?.setLatLng(place) ?? L.circleMarker(place, car).addTo(map));
      } else if (cars.has(k)) {
        cars.get(k).remove();
        cars.delete(k);
      }
    });
    const step = Math.max(times.findLastIndex((time) => time <= now), 0);
    let queueing = 0;
    rings.forEach((ring, j) => {
      const queue = queues[j][step];
      queueing += queue;
      if (queue) ring.setRadius(radii[j] + Math.min(5 * Math.sqrt(queue), 40)).addTo(map);
      else ring.remove();
    });
    const minute = Math.floor(now - midnight), two = (value) => String(Math.floor(value)).padStart(2, "0");
    const day = weekly ? `${["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"][Math.floor(minute / 1440) % 7]} ` : "";
    clock.textContent = `${day}${two((minute / 60) % 24)}:${two(minute % 60)} · ${cars.size} driving (dots) · ${queueing} queueing (rings)`;
    slider.setAttribute("aria-valuetext", clock.textContent);
  }

  function play(on) {
    cancelAnimationFrame(frame);
    frame = null;
    button.textContent = on ? "Pause" : "Play the day";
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

  Object.assign(slider, { min: begin, max: end });
  slider.value = begin;
  slider.addEventListener("input", () => show(slider.valueAsNumber));
  button.addEventListener("click", () => play(frame === null));
}
