// The forms: what a click on the map adds, a station's own, and the demand.

const USUAL_KW = { ac: 11, dc: 150 };

// Fields for kind, plugs and power. `changed` gets the values that the user has set.
function stationFields(city, station, changed, { fixed = false } = {}) {
  const field = (name, label, step) => {
    const input = Object.assign(element("input"), { type: "number", name, min: 1, step, value: station[name] });
    input.onchange = () => changed({ [name]: Number(input.value) });
    return element("label", input, ` ${label}`);
  };
  const plugs = field("plugs", "plugs", 1);
  if (fixed) return [plugs];
  const power = field("power_kw", "kW", "any");
  if (!city.has_groups) return [plugs, power];
  const labels = { ac: "AC, while parked", dc: "DC, fast" };
  const kind = Object.assign(element("select", ...city.kinds.map((one) => new Option(labels[one], one))), {
    name: "kind",
    value: station.kind,
  });
  kind.onchange = () => {
    const power_kw = city.products.find((one) => one.kind === kind.value)?.power_kw ?? USUAL_KW[kind.value];
    power.firstChild.value = power_kw;
    changed({ kind: kind.value, power_kw });
  };
  return [element("label", element("span.unseen", "Kind"), kind), plugs, power];
}

// What is wrong with these values, in the words of the form. The server checks them again.
function faultOf({ plugs = 1, power_kw = 1 }) {
  if (!Number.isInteger(plugs) || plugs < 1) return "Give a whole number of plugs, 1 or more.";
  if (plugs > 1000) return "Give at most 1,000 plugs.";
  return power_kw > 0 && power_kw <= 5000 ? "" : "Give a power above 0 and up to 5,000 kW.";
}

function alertLine() {
  const line = element("p.problem");
  line.setAttribute("role", "alert");
  return line;
}

// Returns the values for the next station, which follow the form above the map.
function makeToolbar(city, changed) {
  const [product] = city.products,
    problem = alertLine();
  const next = {
    plugs: Math.max(product.plugs, 4),
    power_kw: product.power_kw,
    ...(city.has_groups && { kind: product.kind }),
  };
  byId("new-station").append(
    ...stationFields(city, next, (values) => {
      problem.textContent = faultOf(Object.assign(next, values));
      if (values.kind) changed();
    }),
    problem,
  );
  return next;
}

// Returns `open(id)`, which shows a station's form beside it, and `refresh()`, which keeps the form true.
function makeEditor(city, map, history, changes, useOf) {
  let form = null;
  const find = (id) => stationsUnder(city, history.newest()).find((one) => one.id === id);

  function open(id) {
    const station = find(id),
      problem = alertLine(),
      use = element("p.note"),
      opener = document.activeElement;
    function refuse(message) {
      if (form?.id !== id) open(id);
      form.problem.textContent = message;
      refresh(true);
    }
    function set(values) {
      if (Object.entries(values).every(([key, value]) => find(id)?.[key] === value)) return;
      problem.textContent = "";
      if (faultOf(values))
        return refuse(faultOf(values) + (values.plugs === 0 && !station.added ? " For none, close the station." : ""));
      history.edit(station.added ? changes.alter(id, values) : changes.resize(id, values.plugs), refuse);
    }
    const act = (text, change) =>
      button(text, () => {
        map.closePopup();
        history.edit(change, refuse);
      });

    const name = Object.assign(element("input.wide"), {
      name: "name",
      value: station.name,
      maxLength: 200,
      autocomplete: "off",
    });
    name.onchange = () => (name.value.trim() ? set({ name: name.value.trim() }) : refuse("Give the station a name."));
    const title = station.added
      ? element("label.row", element("span.unseen", "Name"), name)
      : element("b", station.name);
    const fields = station.closed ? [] : stationFields(city, station, set, { fixed: !station.added });
    const action = station.closed
      ? act("Reopen", changes.restore(id))
      : act(station.added ? "Remove" : "Close station", changes.close(id));
    const body = element("div.editor", title, use, element("div.row", ...fields, action), problem);
    body.setAttribute("role", "group");
    body.setAttribute("aria-label", station.name);

    use.textContent = useOf(station);
    map.open(station, body, () => {
      if (form?.body === body) form = null;
      if (body.contains(document.activeElement) || document.activeElement === document.body)
        opener.focus({ preventScroll: true });
    });
    form = { id, body, problem, use, closed: station.closed };
    // On a tablet, the focus would bring up the keyboard over the map.
    if (!matchMedia("(pointer: coarse)").matches)
      body.querySelector('[name="plugs"], button:only-child').focus({ preventScroll: true });
  }

  // The field that the user is typing in is left alone, unless `wholly`.
  function refresh(wholly = false) {
    const station = form && find(form.id);
    if (!form) return;
    if (!station || station.closed !== form.closed) return map.closePopup();
    form.use.textContent = useOf(station);
    for (const input of form.body.querySelectorAll("[name]")) {
      if (wholly || input !== document.activeElement) input.value = station[input.name];
    }
  }

  return { open, refresh };
}

// Returns a function that shows the demand of some edits in the form.
function makeDemand(city, history, changes) {
  const [year, evs, factor, problem] = ["year", "evs", "factor", "demand-problem"].map(byId);
  year.parentNode.hidden = city.years.length < 2;
  evs.parentNode.hidden = city.evs == null;
  factor.parentNode.hidden = city.evs != null;
  year.append(...city.years.map((one) => new Option(one.year)), Object.assign(new Option("–", ""), { hidden: true }));

  let shown = null;
  function show(edits, wholly = false) {
    const demand = JSON.stringify(demandOf(edits));
    if (shown === demand && !wholly) return;
    shown = demand;
    year.value = edits.evs ? "" : (edits.year ?? city.year);
    evs.value = Math.round(edits.evs ?? city.years.find((one) => one.year === edits.year)?.evs ?? city.evs);
    factor.value = Number((100 * (edits.demand_factor ?? 1)).toFixed(1));
  }
  function refuse(message) {
    problem.textContent = message;
    show(history.newest(), true);
  }
  function set(key, value, usual) {
    problem.textContent = "";
    if (value > 0) history.edit(changes.demand(value === usual ? {} : { [key]: value }), refuse);
    else refuse("Give a number above 0.");
  }
  year.onchange = () => set("year", Number(year.value), city.year);
  evs.onchange = () => set("evs", Number(evs.value), city.evs);
  factor.onchange = () => set("demand_factor", Number(factor.value) / 100, 1);
  return show;
}
