// Named variants, the comparison of two, and saving. Returns a function that reads the variants again.

function summaryOf(edits) {
  const { add, resize, closed, year, evs, demand_factor } = whole(edits),
    resized = Object.keys(resize).length;
  const parts = [
    add.length && `${add.length} added`,
    resized && `${resized} resized`,
    closed.length && `${closed.length} closed`,
  ];
  const demand = year ?? (evs ? `${plain(evs)} EVs` : demand_factor && `${percent(demand_factor)} demand`);
  return [parts.filter(Boolean).join(", ") || "No edits", demand].filter(Boolean).join("; ");
}

// For JSON.stringify, so that equal edits give equal text.
const sortedKeys = (_, value) =>
  value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;

function makeVariants(history, kept) {
  const [name, problem, saved, first, second] = ["name", "variant-problem", "saved", "first", "second"].map(byId);
  const refuse = (message) => (problem.textContent = message);
  let variants = [],
    comparing = 0,
    drawn = null,
    readings = 0,
    reachable = true;

  async function post(path, body = { name: name.value, edits: history.newest() }) {
    refuse("");
    saved.replaceChildren();
    const reply = await ask(path, body);
    if (reply.error) refuse(spoken(reply.error));
    if (reply.variants) draw(reply);
    return reply.error || reply.cancelled ? null : reply;
  }

  function open(variant) {
    name.value = variant.name;
    history.edit(() => whole(variant.edits), refuse);
  }

  async function remove(variant) {
    if (!(await post("delete", { name: variant.name }))) return;
    saved.replaceChildren(
      `Deleted “${variant.name}”. `,
      button("Bring it back", () => post("keep", variant), "link"),
    );
  }

  // The last edits of the other tabs, the latest first, unless they are shown here or kept as a variant.
  function othersOf(latest) {
    const text = (edits) => JSON.stringify([stationsOf(whole(edits)), demandOf(edits)], sortedKeys);
    const seen = new Set([{}, history.newest(), ...latest.variants.map((one) => one.edits)].map(text));
    const isNew = ({ edits }) => !seen.has(text(edits)) && seen.add(text(edits));
    return latest.tabs.toReversed().filter((one) => one.name !== KEEPER && isNew(one));
  }

  function draw(latest) {
    const others = othersOf(latest),
      content = JSON.stringify([latest.variants, others]);
    readings++;
    // Drawing again would close a list that the user has open.
    if (content === drawn) return;
    drawn = content;
    variants = latest.variants;
    byId("other-tabs").hidden = !others.length;
    refill(
      byId("tab-list"),
      ...others.map(({ edits }) =>
        element(
          "li",
          element("div.wide", summaryOf(edits)),
          button("Open", () => history.edit(() => whole(edits), refuse), "button", `Open ${summaryOf(edits)}`),
        ),
      ),
    );
    refill(
      byId("variant-list"),
      ...variants.map((one) =>
        element(
          "li",
          element("div.wide", one.name, element("p.note", summaryOf(one.edits))),
          button("Open", () => open(one), "button", `Open ${one.name}`),
          button("Delete", () => remove(one), "button", `Delete ${one.name}`),
        ),
      ),
    );
    for (const [select, usual] of [
      [first, "given"],
      [second, "present"],
    ]) {
      const chosen = select.value,
        own = variants.map((one) => new Option(one.name, `variant ${one.name}`));
      select.replaceChildren(new Option("No edits", "given"), new Option("Present edits", "present"), ...own);
      select.value = [...select.options].some((option) => option.value === chosen) ? chosen : usual;
    }
    let number = variants.length + 1;
    while (variants.some((one) => one.name === `Variant ${number}`)) number++;
    name.value ||= `Variant ${number}`;
  }

  byId("naming").onsubmit = async (event) => {
    event.preventDefault();
    if (await post("keep")) saved.textContent = `Kept “${name.value.trim()}”.`;
  };

  byId("save").onclick = async () => {
    const reply = await post("save");
    if (reply) saved.replaceChildren(`Saved ${reply.scenario}. For its results, run:`, element("code", reply.command));
  };

  byId("report").onclick = async () => {
    const asked = post("report"),
      stop = button("Stop", () => ask("cancel", { job: "report" }), "link");
    byId("report").disabled = true;
    saved.replaceChildren(element("progress"), " Writing the report; you can go on editing. ", stop);
    const reply = await asked;
    byId("report").disabled = false;
    if (!reply) return saved.replaceChildren();
    const link = Object.assign(element("a", "Open the report"), {
      href: `${reply.page}?token=${TOKEN}`,
      target: "_blank",
    });
    saved.replaceChildren(link, `. It is in ${reply.folder}, with its tables and layers.`);
  };

  byId("pair").onsubmit = async (event) => {
    event.preventDefault();
    const mine = ++comparing,
      out = byId("comparison"),
      names = [first, second].map((select) => select.selectedOptions[0].text);
    const [one, other] = [first, second].map(({ value }) =>
      value === "present"
        ? history.newest()
        : whole(variants.find((variant) => `variant ${variant.name}` === value)?.edits ?? {}),
    );
    const demand = demandOf(second.value === "given" ? one : other);
    const differ =
      ![first, second].some(({ value }) => value === "given") &&
      JSON.stringify(demandOf(one)) !== JSON.stringify(demand);
    out.replaceChildren(element("p.note", "Running both…"));
    await sharpen(
      { ...stationsOf(other), ...demand, against: stationsOf(one) },
      0,
      () => mine === comparing,
      (reply) => {
        if (reply.error) return out.replaceChildren(element("p.problem", spoken(reply.error)));
        const drivers = differ ? `Both meet the demand of “${names[1]}”. ` : "Both meet the same drivers. ";
        out.replaceChildren(
          comparisonTable(names, reply, [reply.cost_before, reply.cost]),
          element("p.note", `${drivers}${sharpnessOf(reply)}`),
        );
        out.dataset.stage = reply.stage;
        if (!reply.stage) out.scrollIntoView({ block: "nearest" });
      },
    );
  };

  async function read() {
    const mine = ++readings,
      reply = await ask("kept");
    reachable = !reply.error;
    if (reachable && mine === readings) draw(reply);
  }

  draw(kept);
  byId("tabs-hint").hidden = !history.began || !othersOf(kept).length;
  // Another tab, or another server on the same scenario, may change them at any time.
  setInterval(() => reachable && !document.hidden && !byId("variants").hidden && read(), 2000);
  return read;
}
