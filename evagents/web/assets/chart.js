// The report's charts, as SVG.

function svgNode(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function ticks(end, wanted, steps = [1, 2, 5, 10].map((step) => step * 10 ** Math.floor(Math.log10(end / wanted)))) {
  const step = steps.find((size) => end / size <= wanted) ?? 10 ** Math.ceil(Math.log10(end / wanted));
  return Array.from({ length: Math.floor(end / step) + 1 }, (_, k) => Number((k * step).toPrecision(12)));
}

// An empty chart from 0 to `last` across and from 0 to `most` upwards, with the functions that place things on it.
function chartFrame(container, { last, most, unit, label, below = 24 }) {
  const width = Math.max(container.clientWidth, 300), height = width < 600 ? 230 : 280;
  const left = 48, right = width - 18, top = 22, bottom = height - below, highest = 1.08 * most || 1;
  const x = (value) => left + ((right - left) * value) / last;
  const y = (value) => bottom - ((bottom - top) * value) / highest;
  const level = (name, value) => svgNode("line", { class: name, x1: left, x2: right, y1: y(value), y2: y(value) });
  const under = (value, text, down = 16) => svgNode("text", { x: x(value), y: bottom + down, "text-anchor": "middle" }, text);
  const beside = (at, text) => svgNode("text", { x: left - 6, y: at, dy: 4, "text-anchor": "end" }, text);
  const svg = svgNode("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, beside(7, unit));
  for (const value of ticks(highest, 6)) svg.append(level("grid", value), beside(y(value), value.toLocaleString("en")));
  container.replaceChildren(svg);
  return { svg, width, top, x, y, level, under };
}

// Bars on top of each other, or lines, over the hours of a day or a week.
function drawHourly(container, { title, unit, labels, parts, stacked }) {
  const heights = labels.map((_, hour) => parts.map(({ values }) => values[hour] ?? 0))
    .map((values) => (stacked ? values.reduce((a, b) => a + b) : Math.max(...values)));
  const most = Math.max(...heights), label = `${title}, hour by hour; highest from ${labels[heights.indexOf(most)]}`;
  const { svg, width, x, y, under } = chartFrame(container, { last: labels.length, most, unit, label });
  if (labels.length > 24) for (let hour = 0; hour < labels.length; hour += 24) svg.append(under(hour + 12, labels[hour].split(" ")[0]));
  else for (let hour = 0; hour < 24; hour += width < 480 ? 6 : 3) svg.append(under(hour, labels[hour]));
  const floors = labels.map(() => 0);
  for (const { colour, values } of parts) {
    if (stacked) {
      values.forEach((value, hour) => {
        const floor = floors[hour], roof = (floors[hour] += value ?? 0);
        svg.append(svgNode("rect", { x: x(hour + 0.05), width: x(0.9) - x(0), y: y(roof), height: y(floor) - y(roof), fill: colour }));
      });
    } else {
      const points = values.flatMap((value, hour) => (value === null ? [] : [`${x(hour + 0.5)},${y(value)}`]));
      svg.append(svgNode("polyline", { points: points.join(" "), fill: "none", stroke: colour, "stroke-width": 2.5 }));
    }
  }
  const entries = parts.map(({ name, colour }) => {
    const swatch = element(stacked ? "i.bar" : "i");
    swatch.style.borderColor = colour;
    return element("span", swatch, name);
  });
  container.append(element("p.key", ...entries));
}

function drawOccupancy(container, { hours, warmup, agents, low, high, ode, equilibrium, plugs, label }) {
  const most = [...agents, ...high, ...ode].reduce((a, b) => Math.max(a, b ?? 0), Math.max(plugs, equilibrium));
  const last = hours.at(-1) || 1;
  const { svg, width, top, x, y, level, under } = chartFrame(container, { last, most, unit: "Cars", label, below: 38 });
  const points = (values) => values.map((value, k) => `${x(hours[k]).toFixed(1)},${y(value ?? agents[k]).toFixed(1)}`);
  svg.prepend(svgNode("rect", { class: "warmup", x: x(0), y: top, width: x(Math.min(warmup, last)) - x(0), height: y(0) - top }));
  svg.append(
    ...ticks(last, width / 70, [0.5, 1, 2, 4, 6, 12, 24, 48, 96, 168]).map((hour) => under(hour, hour)),
    under(last / 2, "Hours from an empty start (grey: warm-up)", 34),
    svgNode("polygon", { class: "band", points: [...points(high), ...points(low).reverse()].join(" ") }),
    svgNode("path", { class: "agents", d: `M${points(agents).join("L")}` }),
    svgNode("path", { class: "ode", d: `M${points(ode).join("L")}` }),
    level("equilibrium", equilibrium),
    level("plugs", plugs),
  );
}
