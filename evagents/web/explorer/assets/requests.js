// Requests to the server. None of them throws: a failure is a reply with an `error`.

const TOKEN = new URLSearchParams(location.search).get("token");
const TAB = crypto.getRandomValues(new Uint32Array(2)).join("-");
const KEEPER = keeperName();
let requestsSent = 0,
  editsAreKept = true;

// The name under which the server keeps this tab's edits. It outlasts a reload, but a copy of the tab gets its own.
function keeperName() {
  try {
    const name = sessionStorage.getItem("keeper") ?? TAB;
    sessionStorage.removeItem("keeper");
    addEventListener("pagehide", () => sessionStorage.setItem("keeper", name));
    addEventListener("pageshow", () => sessionStorage.removeItem("keeper"));
    return name;
  } catch {
    return TAB;
  }
}

async function ask(path, body = null, query = {}) {
  const address = `/api/${path}?${new URLSearchParams({ token: TOKEN, tab: TAB, number: ++requestsSent, from_page: 1, ...query })}`;
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  let response;
  try {
    response = await fetch(address, body ? post : {});
    const reply = await response.json();
    if (query.keep && reply.change) editsAreKept = !reply.warning;
    return reply;
  } catch {
    if (response) return { error: "Something went wrong in evagents; its terminal says what." };
    const kept = "Your edits are kept: it opens with those made last, and lists other tabs' under “Keep and save”.";
    return { error: `The server has stopped. Start \`evagents explore\` again. ${editsAreKept ? kept : ""}`.trim() };
  }
}

// Passes ever sharper replies to `show`, from stage `first` on, for as long as they are `wanted`.
async function sharpen(body, first, wanted, show, query = {}) {
  for (let stage = first; stage <= 2; stage++) {
    const reply = await ask("evaluate", body, stage === first ? { stage, ...query } : { stage });
    if (!wanted() || reply.cancelled) return;
    show(reply);
    if (reply.error) return;
  }
}
