// An answer in words, figures and tables.

const MOST_SHIFTS = 6,
  MOST_DISTRICTS = 8;

function headlineOf(city, reply, edits) {
  const { after, change } = reply,
    perDay = city.per_need ? after.needs_per_day : after.requests_per_day,
    daily = (minutes) => Math.abs(minutes * perDay);
  const requests = `${plain(perDay)} ${city.per_need ? "charges needed" : "requests"} a day${city.whole_map ? "" : " in your districts"}`;
  if (!countEdits(edits)) {
    const without = city.per_need ? ", fast charging and other ways round" : " and going without a plug";
    const ways = city.has_groups ? `driving, walking, queueing${without}` : "driving and queueing";
    return ["The stations as they are", `${requests} lose ${amount(after.cost_min, "min")} each to ${ways}.`];
  }
  const [low, high] = [change.cost_min_low, change.cost_min_high];
  if (!low && !high) return ["No driver is affected", `Among ${requests}, nothing changes.`];
  const shares = [
    [reply.gaining_share, "gains"],
    [reply.losing_share, "loses"],
  ].filter(([share]) => share > 0);
  const who = shares
    .map(([share, verb], k) => `${percent(share)}${k ? "" : " of the demand clearly"} ${verb}`)
    .join(", and ");
  const sentence = who && ` ${who[0].toUpperCase()}${who.slice(1)}.`;
  if (!(low > 0 || high < 0)) {
    const range = `From ${hours(daily(low))} saved to ${hours(daily(high))} lost a day.`;
    return [`No clear change overall${reply.final ? "" : " yet"}`, range + sentence];
  }
  const [least, most] = [daily(low), daily(high)].sort((a, b) => a - b);
  const headline = `Drivers ${high < 0 ? "save" : "lose"} ${hours(daily(change.cost_min))} a day`;
  return [
    headline,
    `Between ${hoursBetween(least, most)}, over ${requests}.${sentence}`,
    high < 0 ? "better" : "worse",
  ];
}

function figureRow(key, label, figure, change, note) {
  const node = element(
    "div",
    element("dt", label),
    element("dd.figure", figure),
    element("dd", change, element("small", note)),
  );
  node.dataset.figure = key;
  return node;
}

// `usual` holds the figures at the scenario's own demand, if the user has changed only that.
function figureRows(city, reply, edited, usual) {
  const { before, after, cost } = reply;
  const needs = [after.away_share == null ? "came_back_share" : "away_share", "elsewhere_share", "unmet_share"];
  const names = [
    ...(city.follows_needs ? needs : ["failed_share", "found_full_share", "time_to_plug_min"]),
    before.walk_min ? "walk_min" : "wait_min",
    "kwh_per_day",
    ...(reply.operated ? ["busiest_hour_kw"] : []),
  ];
  const rows = names.map((name) => {
    const [label, unit] = FIGURES[name],
      { text, range, tone } = changeOf(reply.change, name),
      figure = amount(after[name], unit);
    if (edited) return figureRow(name, label, figure, element(`span.change.${tone}`, text), range);
    if (usual) return figureRow(name, label, figure, element("span.change", amount(usual[name], unit)), "at the start");
    return figureRow(name, label, figure, "", interval(after, name, unit));
  });
  const remarks = [cost.assumed && "assumed prices", cost.unpriced && `${cost.unpriced} unpriced`]
    .filter(Boolean)
    .join(", ");
  return [
    ...rows,
    figureRow("cost", "Cost to build", money(cost), element("span.change", counted(cost.plugs_added, "plug")), remarks),
  ];
}

function sharpnessOf({ final, stage, pooled, simulated_requests }) {
  const size = `${plain(Number(simulated_requests.toPrecision(2)))} requests`;
  if (final) return `From ${size}; 95\u00a0% intervals`;
  return `${stage ? "Sharper" : pooled ? "Rough answer" : "First answer"} from ${size}; sharpening…`;
}

function useText(station, use) {
  if (station.closed) return "Closed";
  if (!use) return "";
  const range = use.range_low == null ? "" : ` (${few(use.range_low)} to ${few(use.range_high)}, 80 % range)`;
  const energy = station.added ? `, ${amount(use.kwh_per_day, "kwh")}` : "";
  return `${few(use.charges_per_day)} charges a day${range}${energy}, in use ${percent(use.utilisation)} of the time`;
}

// A new station's income and payback, or what the scenario lacks for them.
function earningsText(use, currency) {
  if (use?.income_per_year == null) return use?.no_case ? `No income is shown. ${use.no_case}` : "";
  const sum = (total) => money({ total: Number(total.toPrecision(2)), currency });
  const back = use.payback_year ? `pays back in year ${use.payback_year}` : "does not pay back";
  const yearly = `an income of ${sum(use.income_per_year)} a year, and ${sum(use.running_cost_per_year)} to run`;
  return `On average over ${counted(use.life_years, "year")}: ${yearly}. It ${back}${use.money_assumed ? " (at assumed prices)" : ""}`;
}

// The untouched stations whose charges clearly change, the largest change first.
function shiftsOf(stations, uses) {
  return stations
    .filter((one) => one.plugs === one.was && !one.closed && uses.get(one.id)?.clear)
    .map((one) => ({ ...one, use: uses.get(one.id), change: uses.get(one.id).change_charges_per_day }))
    .filter((one) => Math.abs(one.change) >= 0.05)
    .sort((a, b) => Math.abs(b.change) - Math.abs(a.change));
}

// A line from each station that loses charges to the nearest added or enlarged one of its kind.
function flowsOf(stations, shifts) {
  const grown = stations.filter((one) => one.added || one.plugs > one.was);
  return shifts
    .filter((one) => one.change < 0)
    .slice(0, MOST_SHIFTS + 2 * grown.length)
    .flatMap((from) => {
      const gap = (one) => L.latLng(from.lat, from.lon).distanceTo([one.lat, one.lon]);
      const [to] = grown.filter((one) => one.kind === from.kind).sort((a, b) => gap(a) - gap(b));
      return to ? [{ from, to, charges: -from.change }] : [];
    });
}

// Where the energy is taken: what an edit moves between AC, DC and other places.
function kindTable(city, { kinds, before, after }, edited) {
  if (!city.follows_needs) return [];
  const rows = [
    ...kinds.map((one) => [`At ${one.kind.toUpperCase()} plugs`, one.before_kwh_per_day, one.kwh_per_day]),
    ["Elsewhere", before.kwh_elsewhere_per_day, after.kwh_elsewhere_per_day],
    ["Not at all", before.kwh_unmet_per_day, after.kwh_unmet_per_day],
  ].map(([label, was, now]) => [label, plain(now), ...(edited ? [plain(now - was, 0, true)] : [])]);
  return [element("h2", "Where cars charge"), table(["", "kWh a day", ...(edited ? ["Change"] : [])], rows)];
}

function shiftTables(city, reply, shifts, choose) {
  // Where drivers try again, failed attempts are not drivers who go without.
  const served = city.follows_needs ? 0 : -reply.change.failed_share * reply.after.requests_per_day;
  const parts = [
    ["Takes charges from", (one) => one.change < 0],
    ["Sends charges to", (one) => one.change > 0],
  ].flatMap(([title, test]) => {
    const own = shifts.filter(test),
      more = own.length - MOST_SHIFTS;
    const rows = own
      .slice(0, MOST_SHIFTS)
      .map((one) => [
        button(one.name, () => choose(one.id), "link"),
        few(one.change, true),
        few(one.use.charges_per_day),
      ]);
    const rest = more > 0 ? element("p.note", `And ${counted(more, "other station")}.`) : "";
    return own.length ? [element("h2", title), table(["Station", "Change", "Charges a day"], rows), rest] : [];
  });
  if (changeOf(reply.change, "failed_share").tone === "unclear" || Math.abs(served) < 0.05) return parts;
  return [
    element("p.note", `In all, ${few(Math.abs(served))} ${served > 0 ? "more" : "fewer"} drivers a day get a plug.`),
    ...parts,
  ];
}

function districtTable(districts, edited) {
  if (!districts.length) return [];
  const weight = (one) => (edited ? Math.abs(one.change_cost_min) : one.cost_min);
  const listed = districts
    .filter((one) => (edited ? one.clear : one.cost_min != null))
    .sort((a, b) => weight(b) - weight(a));
  const cell = (one, name) => {
    const { text, tone } = changeOf(one, name, `change_${name}`),
      level = amount(one[name], FIGURES[name][1]);
    return edited ? element("span", `${level} `, element(`b.change.${tone}`, text)) : level;
  };
  const share = districts.some((one) => one.away_share != null) ? "away_share" : "failed_share";
  const rows = listed.slice(0, MOST_DISTRICTS).map((one) => [one.name, cell(one, "cost_min"), cell(one, share)]);
  const more = listed.length > rows.length ? `And ${plain(listed.length - rows.length)} more.` : "";
  const rest = !edited
    ? more
    : more ||
      (listed.length < districts.length ? `No clear change in ${listed.length ? "the others" : "any district"}.` : "");
  const header = ["District", FIGURES.cost_min[0], FIGURES[share][0]];
  return [
    element("h2", edited ? "Districts that change" : "Districts, worst served first"),
    rows.length ? table(header, rows) : "",
    element("p.note", rest),
  ];
}

function editRows(stations, uses, currency, choose, restore) {
  return stations
    .filter((one) => one.added || one.closed || one.plugs !== one.was)
    .map((one) => {
      const what = one.added
        ? plugsText(one)
        : one.closed
          ? `Closed; had ${plugsText(one)}`
          : `From ${one.was} to ${plugsText(one)}`;
      const use = one.closed ? "" : useText(one, uses.get(one.id)),
        verb = one.added ? "Remove" : one.closed ? "Reopen" : "Reset";
      const text = element(
        "div.wide",
        button(one.name, () => choose(one.id), "link"),
        element("p.note", what),
        element("p.note", use),
        element("p.note.earnings", earningsText(uses.get(one.id), currency)),
      );
      return element(
        "li",
        stationShape({ ...lookOf(one), size: 22 }),
        text,
        button(verb, () => restore(one.id), "button", `${verb} ${one.name}`),
      );
    });
}

function comparisonTable(names, reply, costs) {
  const rows = Object.entries(FIGURES)
    .filter(([name]) => reply.before[name] || reply.after[name])
    .map(([name, [label, unit]]) => {
      const { text, range, tone } = changeOf(reply.change, name);
      return [
        label,
        amount(reply.before[name], unit),
        amount(reply.after[name], unit),
        element("span", element(`span.change.${tone}`, text), element("small", range)),
      ];
    });
  const [first, second] = costs,
    priced = `Cost${second.currency && `, ${second.currency}`}${first.assumed || second.assumed ? " (assumed)" : ""}`;
  rows.push([priced, plain(first.total), plain(second.total), plain(second.total - first.total, 0, true)]);
  return table(["", ...names, "Change"], rows);
}
