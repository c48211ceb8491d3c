// What every stored page does with its tables and maps.

const byId = (id) => document.getElementById(id);

// A map in a page that scrolls: the wheel zooms only once it has the focus, and paper gets the whole of it.
function pageMap(id, base) {
  const view = makeBasemap(id, base, { scrollWheelZoom: false }), { map } = view;
  map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
  // Browsers lay a page out for paper without waiting for scripts, so the map takes its size beforehand.
  const onPaper = (on) => {
    map.getContainer().classList.toggle("on-paper", on);
    map.closePopup();
    view.fit();
    // Chromium prints a canvas that was drawn just now on opaque white, which hides those below. Its pixels do not.
    for (const canvas of on ? map.getContainer().querySelectorAll("canvas") : []) {
      const { width, height } = canvas;
      if (!width || !height) continue;
      const copy = Object.assign(element("canvas"), { width, height }).getContext("2d", { willReadFrequently: true });
      copy.drawImage(canvas, 0, 0);
      canvas.getContext("2d").putImageData(copy.getImageData(0, 0, width, height), 0, 0);
    }
  };
  addEventListener("beforeprint", () => onPaper(true));
  addEventListener("afterprint", () => onPaper(false));
  return view;
}

function offerBaseMap(view) {
  if (!view.showTiles) return;
  byId("base-choice").hidden = false;
  byId("base").addEventListener("change", ({ target }) => view.showTiles(target.checked));
}

// Opens a box with a row of a table at a place, and brings it into view if it was asked for from elsewhere.
function showFacts(map, place, title, header, cells, { reveal = false } = {}) {
  const facts = header.flatMap((label, k) =>
    (k < 2 && cells[k] === title ? [] : [element("dt", label), element("dd", cells[k])]));
  if (reveal) {
    map.getContainer().scrollIntoView({ block: "center" });
    map.setView(place, Math.max(map.getZoom(), 14), { animate: false });
    map.getContainer().focus({ preventScroll: true });
  }
  map.openPopup(element("div.facts", element("b", title), element("dl", ...facts)), place, { maxWidth: 280, offset: [0, -2] });
}

const cellTexts = (row) => [...row.cells].map((cell) => cell.textContent);

function sortBy(header) {
  const body = header.closest("table").tBodies[0], worded = header.classList.contains("words");
  const was = header.getAttribute("aria-sort"), rising = was ? was === "descending" : worded;
  const text = (row) => row.cells[header.cellIndex].textContent;
  const value = (row) => Number(text(row).replaceAll(",", "").replace("−", "-").match(/-?[\d.]+/)?.[0] ?? -1e18);
  const order = worded ? (a, b) => text(a).localeCompare(text(b)) : (a, b) => value(a) - value(b);
  for (const cell of header.parentElement.cells) cell.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", rising ? "ascending" : "descending");
  body.append(...[...body.rows].sort((a, b) => (rising ? order(a, b) : order(b, a))));
}

// Headings sort the table, and a row's name calls `onPick` with its number.
function listen(table, onPick) {
  table?.addEventListener("click", ({ target }) => {
    const row = target.closest("button")?.closest("tr");
    if (row?.dataset.pick) onPick(Number(row.dataset.pick));
    else if (row) sortBy(target.closest("th"));
  });
}
