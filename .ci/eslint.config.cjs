// Lints the JavaScript files that are not listed here, which are kept as they are.
const js = require("@eslint/js");
const globals = require("globals");

const unlinted = [
  "evagents/web/assets/vendor/",
  "evagents/web/assets/basemap.js",
  "evagents/web/assets/chart.js",
  "evagents/web/assets/controls.js",
  "evagents/web/assets/map.js",
  "evagents/web/assets/numbered.js",
  "evagents/web/assets/outages.js",
  "evagents/web/assets/page.js",
  "evagents/web/assets/replay.js",
  "evagents/web/explorer/assets/answer.js",
  "evagents/web/explorer/assets/editor.js",
  "evagents/web/explorer/assets/history.js",
  "evagents/web/explorer/assets/main.js",
  "evagents/web/explorer/assets/map.js",
  "evagents/web/explorer/assets/planner.js",
  "evagents/web/explorer/assets/requests.js",
  "evagents/web/explorer/assets/variants.js",
  "evagents/web/explorer/assets/words.js",
];

module.exports = [
  { ignores: [...unlinted, "**/.*/"] },
  js.configs.recommended,
  // A page joins its scripts into one, so a file declares the names that it shares with /* global */ and /* exported */.
  { languageOptions: { sourceType: "script", globals: globals.browser }, rules: { eqeqeq: "error", "no-var": "error" } },
];
