// Occupancy over time, as SVG.

function drawChart(container, { hours, warmup, agents, low, high, ode, equilibrium, plugs, label }) {
  const width = Math.max(container.clientWidth, 300), height = width < 500 ? 230 : 280;
  const left = 48, right = width - 10, top = 20, bottom = height - 38;
  const most = [...agents, ...high, ...ode].reduce((a, b) => Math.max(a, b ?? 0), Math.max(plugs, equilibrium)) * 1.08;
  const last = hours.at(-1) || 1;
  const x = (hour) => (left + ((right - left) * hour) / last).toFixed(1);
  const y = (cars) => (bottom - ((bottom - top) * cars) / most).toFixed(1);
  const points = (values) => values.map((value, k) => `${x(hours[k])},${y(value ?? agents[k])}`);

  const make = (tag, attributes, text) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    if (text !== undefined) node.textContent = text;
    return node;
  };
  const ticks = (end, steps, wanted) => {
    const step = steps.find((size) => end / size <= wanted) ?? 10 ** Math.ceil(Math.log10(end / wanted));
    return Array.from({ length: Math.floor(end / step) + 1 }, (_, k) => k * step);
  };
  const level = (name, cars) => make("line", { class: name, x1: left, x2: right, y1: y(cars), y2: y(cars) });

  const svg = make("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
  svg.append(make("rect", { class: "warmup", x: left, y: top, width: x(Math.min(warmup, last)) - left, height: bottom - top }));
  for (const cars of ticks(most, [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000], 6)) {
    svg.append(level("grid", cars), make("text", { x: left - 6, y: y(cars), dy: 4, "text-anchor": "end" }, cars));
  }
  for (const hour of ticks(last, [0.5, 1, 2, 4, 6, 12, 24, 48, 168], width / 70)) {
    svg.append(make("text", { x: x(hour), y: bottom + 16, "text-anchor": "middle" }, hour));
  }
  svg.append(
    make("text", { x: left - 6, y: 11, "text-anchor": "end" }, "Cars"),
    make("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, "Hours from an empty start (grey: warm-up)"),
    make("polygon", { class: "band", points: [...points(high), ...points(low).reverse()].join(" ") }),
    make("path", { class: "agents", d: `M${points(agents).join("L")}` }),
    make("path", { class: "ode", d: `M${points(ode).join("L")}` }),
    level("equilibrium", equilibrium),
    level("plugs", plugs),
  );
  container.replaceChildren(svg);
}
