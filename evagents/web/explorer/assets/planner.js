// "Suggest": the planner's additions, to be accepted one by one. Returns a function that draws them anew.

function makePlanner(city, map, history, changes) {
  const [product, searching, problem, note] = ["product", "searching", "planner-problem", "planner-note"].map(byId);
  product.append(...city.products.map((one) => new Option(one.name)));
  product.parentNode.hidden = !city.has_groups && !city.has_products;
  let additions = [],
    search = 0;

  const refuse = (message) => (problem.textContent = message);
  const kindOf = (one) => (city.has_groups ? one.kind : undefined);
  const stationOf = (one) => ({
    name: one.name.slice(0, 200),
    lon: one.lon,
    lat: one.lat,
    plugs: one.plugs_after,
    kind: kindOf(one),
    power_kw: one.power_kw,
  });
  const accept = (one) => {
    map.closePopup();
    history.edit(one.action === "new" ? changes.add(stationOf(one)) : changes.resize(one.id, one.plugs_after), refuse);
  };
  const isBuilt = (one, stations) =>
    stations.some((station) =>
      one.action === "new"
        ? station.added && station.kind === kindOf(one) && station.lon === one.lon && station.lat === one.lat
        : station.id === one.id && station.plugs >= one.plugs_after,
    );
  const waiting = () => {
    const stations = additions.length ? stationsUnder(city, history.newest()) : [];
    return additions.filter((one) => !isBuilt(one, stations));
  };

  function details(one) {
    const what =
      one.action === "new"
        ? `New, ${plugsText(stationOf(one))}`
        : `From ${one.plugs_before} to ${plugsText(stationOf(one))}`;
    return element("p.note", `${what}. Saves about ${hours(Math.max(one.saved_min_per_day, 0))} a day.`);
  }
  const acceptButton = (one) => button("Accept", () => accept(one), "button", `Accept ${one.name}`);
  const choose = (one) => map.open(one, element("div.editor", element("b", one.name), details(one), acceptButton(one)));

  function draw() {
    const open = waiting();
    refill(
      byId("suggestions"),
      ...additions.map((one) => {
        const shape = stationShape({ kind: one.kind, size: 22, text: one.rank, className: "idea" });
        const text = element(
          "div.wide",
          open.includes(one) ? button(one.name, () => choose(one), "link") : one.name,
          details(one),
        );
        return element("li", shape, text, open.includes(one) ? acceptButton(one) : element("span.note", "Accepted"));
      }),
    );
    byId("accept-all").hidden = open.length < 2;
    map.drawIdeas(byId("planner").hidden ? [] : open, choose);
  }

  async function followProgress(mine) {
    while (mine === search && !searching.hidden) {
      const { share = 0, doing = "" } = await ask("progress");
      searching.querySelector("progress").value = share;
      searching.querySelector("span").textContent = doing;
      await new Promise((resolve) => setTimeout(resolve, 250));
    }
  }

  byId("ask").onsubmit = async (event) => {
    event.preventDefault();
    const plugs = Number(byId("suggest-plugs").value);
    refuse(faultOf({ plugs }));
    if (problem.textContent) return;
    // Without products of its own, a scenario lets the planner also enlarge stations of any power.
    const { kind, power_kw } = city.products[product.selectedIndex];
    const sort = city.has_products ? { power_kw } : city.has_groups ? { kind } : {};
    const mine = ++search;
    const asked = ask("suggest", { edits: history.newest(), plugs, ...sort });
    additions = [];
    searching.hidden = false;
    note.textContent = "";
    draw();
    followProgress(mine);
    const reply = await asked;
    if (mine !== search) return;
    additions = reply.additions ?? [];
    searching.hidden = true;
    if (reply.error) refuse(spoken(reply.error));
    else if (reply.cancelled) note.textContent = "Stopped.";
    else
      note.textContent = additions.length
        ? "Best first. The savings are estimates; accept one, and the agents judge it."
        : "No further plug would help.";
    if (additions.length) map.showAll(additions);
    draw();
    byId("planner").scrollIntoView({ block: "nearest", behavior: "smooth" });
  };
  byId("stop-search").onclick = () => ask("cancel", { job: "suggest" });
  byId("accept-all").onclick = () => waiting().forEach(accept);
  return draw;
}
