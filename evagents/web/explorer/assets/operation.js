// The form for how the stations are run. Its edits are keys of [operation].
/* global byId, spoken */
/* exported makeOperation */

const CAPPED_HOURS = [17, 23],
  LIMIT_HOURS = [8, 18],
  UNCAPPED_KW = 1000;

// Returns a function that shows a state of the edits in the form.
function makeOperation(history) {
  const [limit, byDay, uptime, cap, problem] = ["limit", "by-day", "uptime", "cap", "operation-problem"].map(byId);

  function read() {
    const ac = {},
      dc = {};
    if (limit.value) {
      ac.max_stay_min = 60 * limit.valueAsNumber;
      ac.max_stay_hours = byDay.checked ? LIMIT_HOURS : [0, 24];
    }
    if (uptime.value) ac.uptime = dc.uptime = uptime.valueAsNumber / 100;
    if (cap.value) {
      const isCapped = (hour) => hour >= CAPPED_HOURS[0] && hour < CAPPED_HOURS[1];
      ac.kw_by_hour = Array.from({ length: 24 }, (_, hour) => (isCapped(hour) ? cap.valueAsNumber : UNCAPPED_KW));
    }
    return Object.keys(ac).length ? { ac, dc } : undefined;
  }

  function show({ operation }) {
    const ac = operation?.ac ?? {},
      text = (value) => (Number.isFinite(value) ? Number(value.toPrecision(6)) : "");
    limit.value = text(ac.max_stay_min / 60);
    if (ac.max_stay_hours) byDay.checked = ac.max_stay_hours[0] === LIMIT_HOURS[0];
    uptime.value = text(100 * ac.uptime);
    cap.value = text(ac.kw_by_hour?.[CAPPED_HOURS[0]]);
    if (operation) byId("operation").open = true;
  }

  function change() {
    const operation = read();
    problem.textContent = "";
    history.edit(
      (edits) => ({ ...edits, operation }),
      (message) => (problem.textContent = spoken(message)),
    );
  }

  for (const field of [limit, byDay, uptime, cap]) field.onchange = change;
  return show;
}
