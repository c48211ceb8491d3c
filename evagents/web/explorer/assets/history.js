// The edits, with undo and redo. An edit shows at once, but enters the history only when the server has accepted it.

const MOST_UNDONE = 200;
const whole = (edits) => ({ add: [], resize: {}, closed: [], ...structuredClone(edits) });
const countEdits = ({ add, resize, closed, operation }) =>
  add.length + Object.keys(resize).length + closed.length + (operation ? 1 : 0);
const demandOf = ({ year, evs, demand_factor }) => ({ year, evs, demand_factor });
const stationsOf = ({ add, resize, closed, operation }) => ({ add, resize, closed, operation });

// A tab remembers its own history through a reload. A new tab starts from the last edits that the server has kept.
function storedHistory(kept) {
  try {
    const { states, place, began } = JSON.parse(sessionStorage.getItem(kept.key));
    if (states[place]) return { states, place, began };
  } catch {
    /* There is none, or the browser allows no storage. */
  }
  return { states: [whole(kept.edits)], place: 0, began: kept.tabs.at(-1)?.name };
}

// `view` has draw(edits), busy(), answer(reply, edits) and fail(message).
function makeHistory(kept, view) {
  const stored = storedHistory(kept),
    keeping = { keep: KEEPER, after: stored.began ?? "" };
  let { states, place } = stored,
    pending = [],
    turn = 0,
    shown = null;

  const after = (steps) =>
    steps.reduce(
      (made, step) => {
        const next = whole(made.at(-1));
        return [...made, step.change(next) ?? next];
      },
      [states[place]],
    );
  const newest = () => after(pending).at(-1);

  function remember() {
    try {
      sessionStorage.setItem(kept.key, JSON.stringify({ states, place, began: stored.began }));
    } catch {
      /* The server keeps the last edits anyway. */
    }
  }

  function show(reply, edits) {
    if (reply.error) return view.fail(spoken(reply.error));
    shown = { edits, stage: reply.stage, reply };
    view.answer(reply, edits);
  }

  // Sends all pending edits at once. If they are refused, it tries them one by one to find which is bad.
  async function settle(query = {}) {
    const mine = ++turn;
    view.draw(newest());
    view.busy();
    for (let size = pending.length; pending.length; size = 1) {
      const made = after(pending.slice(0, size)).slice(1),
        reply = await ask("evaluate", made.at(-1), keeping);
      if (mine !== turn) return;
      if (reply.cancelled) reply.error = "The server is stopping.";
      if (reply.error && size > 1) continue;
      const [step] = pending.splice(0, size);
      if (!reply.error) {
        states = [...states.slice(0, place + 1), ...made].slice(-MOST_UNDONE);
        place = states.length - 1;
        remember();
      }
      view.draw(newest());
      if (reply.error) step.refuse(spoken(reply.error));
      else show(reply, states[place]);
    }
    const edits = states[place],
      known = shown?.edits === edits;
    if (known) show(shown.reply, edits);
    await sharpen(
      edits,
      known ? shown.stage + 1 : 0,
      () => mine === turn,
      (reply) => show(reply, edits),
      query,
    );
  }

  function move(steps) {
    if (steps < 0 && pending.length) pending.pop();
    else if (!pending.length && states[place + steps]) place += steps;
    else return;
    remember();
    shown = null;
    settle(keeping);
  }

  let previewing = false,
    nextPreview = null;
  return {
    newest,
    began: stored.began,

    // The scenario may have changed since the edits were made. Those that no longer fit are set aside.
    async start(ids) {
      const edits = states[place],
        fits = (id) => ids.has(id),
        { error } = await ask("evaluate", edits);
      if (!error || states[place] !== edits || pending.length) return settle();
      const resize = Object.fromEntries(Object.entries(edits.resize).filter(([id]) => fits(id)));
      const rest = { ...edits, resize, closed: edits.closed.filter(fits) };
      [states, place] = [[(await ask("evaluate", rest)).error ? whole({}) : rest], 0];
      await settle();
      view.fail(`Some of your earlier edits no longer fit the scenario, and were left out: ${spoken(error)}`);
    },
    undo: () => move(-1),
    redo: () => move(1),
    canUndo: () => place > 0 || pending.length > 0,
    canRedo: () => !pending.length && place < states.length - 1,

    // `change` alters the copy of the edits that it is given, or returns others. `refuse` gets the server's reason.
    edit(change, refuse) {
      const [before, changed] = after([...pending, { change }]).slice(-2);
      if (JSON.stringify(before) === JSON.stringify(changed)) return settle();
      pending.push({ change, refuse });
      return settle();
    },

    // First answers to an edit that is still under way, such as a drag, as often as the server can give them.
    async preview(change) {
      nextPreview = change;
      if (previewing || pending.length) return;
      previewing = true;
      for (const mine = ++turn; nextPreview && mine === turn;) {
        const edits = after([{ change: nextPreview }]).at(-1);
        nextPreview = null;
        const reply = await ask("evaluate", edits);
        if (mine === turn && reply.change) show(reply, edits);
      }
      previewing = false;
    },
  };
}

// Every station as it is under these edits. `was` holds the plugs of one that the scenario has.
function stationsUnder(city, edits) {
  const closed = new Set(edits.closed),
    resized = new Map(Object.entries(edits.resize));
  const given = city.stations.map((one) => ({
    ...one,
    was: one.plugs,
    plugs: resized.get(one.id) ?? one.plugs,
    closed: closed.has(one.id),
  }));
  return [...given, ...edits.add.map((one) => ({ ...one, added: true }))];
}

// The changes that the page makes to the edits.
function makeChanges(city) {
  const given = new Map(city.stations.map((one) => [one.id, one]));
  const taken = new Set(city.stations.flatMap((one) => [one.id, one.site]));
  const without = (resize, id) => Object.fromEntries(Object.entries(resize).filter(([key]) => key !== id));
  const alter = (id, values) => (edits) => void Object.assign(edits.add.find((one) => one.id === id) ?? {}, values);
  const restore = (id) => (edits) => ({
    ...edits,
    add: edits.add.filter((one) => one.id !== id),
    resize: without(edits.resize, id),
    closed: edits.closed.filter((one) => one !== id),
  });
  return {
    alter,
    restore,
    add: (station) => (edits) => {
      let number = edits.add.length + 1;
      while (taken.has(`added-${number}`) || edits.add.some((one) => one.id === `added-${number}`)) number++;
      edits.add.push({ id: `added-${number}`, name: `New station ${number}`, ...station });
    },
    resize: (id, plugs) => (edits) => {
      if (!given.has(id)) return alter(id, { plugs })(edits);
      const open = restore(id)(edits);
      return plugs === given.get(id).plugs ? open : { ...open, resize: { ...open.resize, [id]: plugs } };
    },
    close: (id) => (edits) => {
      const rest = restore(id)(edits);
      return given.has(id) ? { ...rest, closed: [...rest.closed, id] } : rest;
    },
    demand: (demand) => (edits) => ({ ...stationsOf(edits), ...demand }),
  };
}
