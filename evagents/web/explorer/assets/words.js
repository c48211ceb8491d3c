// Figures as text, and small pieces of the page. Users' text is only ever inserted as text.

const byId = (id) => document.getElementById(id);

// Scale, unit, unit of a change, and decimals.
const UNITS = {
  min: [1, " min", " min", 1],
  share: [100, " %", " pts", 1],
  kwh: [1, " kWh", " kWh", 0],
  kw: [1, " kW", " kW", 0],
};

// Label, unit, and whether less is better.
const FIGURES = {
  cost_min: ["Time lost per charge", "min", true],
  away_share: ["Residents' charges not near home", "share", true],
  came_back_share: ["Come back for a plug", "share", true],
  fast_instead_share: ["Use DC instead", "share", true],
  elsewhere_share: ["Charge elsewhere", "share", true],
  unmet_share: ["Go without", "share", true],
  failed_share: ["Get no plug", "share", true],
  found_full_share: ["Find a station full", "share", true],
  time_to_plug_min: ["Time to a plug", "min", true],
  walk_min: ["Walk back", "min", true],
  wait_min: ["Wait", "min", true],
  utilisation: ["Plugs in use", "share", false],
  kwh_per_day: ["Energy a day", "kwh", false],
  busiest_hour_kw: ["Power, busiest hour", "kw", false],
};

function plain(value, digits = 0, signed = false) {
  const style = {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    signDisplay: signed ? "exceptZero" : "auto",
  };
  return value == null ? "–" : value.toLocaleString("en", style).replace("-", "−");
}

const few = (value, signed = false) => plain(value, Math.abs(value) < 9.95 ? 1 : 0, signed);
const counted = (number, noun) => `${plain(number)} ${noun}${number === 1 ? "" : "s"}`;
const percent = (share) => (share > 0 && share < 0.005 ? "under 1\u00a0%" : `${plain(100 * share)}\u00a0%`);
const hours = (minutes) => (minutes < 90 ? counted(Math.round(minutes), "minute") : `${few(minutes / 60)} hours`);
const hoursBetween = (least, most) => `${most < 90 ? plain(least) : few(least / 60)} and ${hours(most)}`;
const money = ({ total, currency }) => `${plain(total)} ${currency}`.trim();

function amount(value, unit) {
  const [scale, sign, , digits] = UNITS[unit];
  return value == null ? "–" : plain(value * scale, digits) + sign;
}

function interval(figures, name, unit) {
  const [scale, , , digits] = UNITS[unit],
    [low, high] = [figures[`${name}_low`], figures[`${name}_high`]];
  return low == null ? "" : `${plain(low * scale, digits)} to ${plain(high * scale, digits)}`;
}

// A change as `text`, its interval as `range`, and a `tone` that stays "unclear" while the interval holds 0.
function changeOf(changes, name, key = name) {
  const [, unit, lessIsBetter] = FIGURES[name],
    [scale, , sign, usual] = UNITS[unit];
  const [mean, low, high] = ["", "_low", "_high"].map((end) =>
    changes[key + end] == null ? null : changes[key + end] * scale,
  );
  if (mean == null) return { text: "–", range: "", tone: "unclear" };
  if (mean === 0 && !low && !high) return { text: "same", range: "", tone: "unclear" };
  const size = Math.max(Math.abs(low ?? mean), Math.abs(high ?? mean));
  const digits = usual ? usual + (size < 1) + (size < 0.03) : Number(size < 3);
  const tone = !(low > 0 || high < 0) ? "unclear" : !lessIsBetter ? "clear" : mean < 0 ? "better" : "worse";
  const range = low == null ? "" : `${plain(low, digits, true)} to ${plain(high, digits, true)}`;
  return { text: plain(mean, digits, true) + sign, range, tone };
}

function plugsText({ plugs, kind, power_kw }) {
  return `${counted(plugs, kind ? `${kind.toUpperCase()} plug` : "plug")}${power_kw ? ` of ${power_kw} kW` : ""}`;
}

// A message of the server without the scenario's key in front, which means nothing on a map.
const spoken = (error) => error.replace(/^(stations\.\w+|The edits|The scenario): /, "");

function button(text, action, look = "button", label = null) {
  const node = Object.assign(element(`button.${look}`, text), { type: "button", onclick: action });
  if (label) node.setAttribute("aria-label", label);
  return node;
}

function table(header, rows) {
  const row = ([first, ...rest], tag) => element("tr", element("th", first), ...rest.map((cell) => element(tag, cell)));
  return element(
    "table",
    element("thead", row(header, "th")),
    element("tbody", ...rows.map((cells) => row(cells, "td"))),
  );
}

// Replaces a list's content, and leaves the keyboard's focus at the same place in it.
function refill(parent, ...children) {
  const place = [...parent.querySelectorAll("button")].indexOf(document.activeElement);
  parent.replaceChildren(...children);
  const buttons = parent.querySelectorAll("button");
  if (place >= 0)
    (buttons[Math.min(place, buttons.length - 1)] ?? document.querySelector('[aria-selected="true"]')).focus();
}
