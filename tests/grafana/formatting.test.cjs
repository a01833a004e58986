// Puts a query's result through each panel's transformations and field settings, with the package that Grafana uses.

const assert = require("node:assert/strict");
const { test } = require("node:test");

// The package expects a browser as it loads.
globalThis.window = globalThis;
globalThis.localStorage = { getItem: () => null };
globalThis.navigator ??= { languages: ["en-US"] };

const grafana = require("@grafana/data");
const { lastValueFrom } = require("rxjs");
const dashboard = require("../../deploy/grafana/meterd.json");

// Names that look like dates and numbers.
const NAMES = ["flat-101", "1200", "0101", "2026-01", "1e3", "1.50", "3号楼"];
// For each panel, values of its query and how they must be shown.
const EXPECTED = {
  "Sites down": [[2, "2"]],
  "Ports down": [[1200, "1200"]],
  "Silent meters (stat)": [[0, "0"]],
  "Decode failures": [[3.02, "3"]],
  "Findings by kind": [[1200, "1200"]],
  "Findings by site": [[3, "3"]],
  "Error rate": [[0.25, "25%"]],
  "Failed attempts an hour": [[1500, "1.50 K"]],
  Load: [[0.5, "50%"]],
  "Response time, 95th percentile": [[0.35, "350 ms"]],
  "Stray bytes an hour": [[12, "12"]],
  "Parity errors an hour": [[12, "12"]],
  "Round time": [[107, "1.78 mins"]],
  "Silent meters (table)": [[1768435620000, "2026-01-15 00:07:00"], [0, "never"]],
  "Decode failures an hour": [[4, "4"]],
  "Decode failures by bus": [[3.02, "3"]],
  Backlog: [[25000, "25 K"]],
  "Readings stored an hour": [[1000, "1 K"]],
};

// Grafana's application registers these, and the package alone does not.
const processors = {
  unit: grafana.stringOverrideProcessor,
  noValue: grafana.stringOverrideProcessor,
  decimals: grafana.numberOverrideProcessor,
  min: grafana.numberOverrideProcessor,
  mappings: grafana.valueMappingsOverrideProcessor,
  thresholds: grafana.thresholdsOverrideProcessor,
};
grafana.standardFieldConfigEditorRegistry.setInit(() =>
  Object.entries(processors).map(([id, process]) => ({ id, path: id, name: id, process, shouldApply: () => true })),
);
grafana.standardTransformersRegistry.setInit(() =>
  Object.values(grafana.standardTransformers)
    .filter((transformation) => transformation.id === "organize")
    .map((transformation) => ({ id: transformation.id, name: transformation.name, transformation })),
);

// One row as the Prometheus data source gives it. In a table each label is a column, and here each holds `name`.
function resultOf(panel, name, value) {
  const labels = panel.type === "table" ? panel.targets[0].expr.match(/ by \((.*?)\)/)[1].split(", ") : [];
  return grafana.createDataFrame({
    fields: [
      { name: "Time", type: "time", values: [1768435200000] },
      ...labels.map((label) => ({ name: label, type: "string", values: [name] })),
      { name: "Value", type: "number", values: [value] },
    ],
  });
}

// The text of the row's names and of its value.
async function shown(panel, name, value) {
  const data = await lastValueFrom(grafana.transformDataFrame(panel.transformations ?? [], [resultOf(panel, name, value)]));
  const [frame] = grafana.applyFieldOverrides({
    data,
    fieldConfig: { overrides: [], ...panel.fieldConfig },
    replaceVariables: (text) => text,
    theme: grafana.createTheme(),
    timeZone: "utc",
  });
  const texts = (type) =>
    frame.fields.filter((field) => field.type === type).map((field) => grafana.formattedValueToString(field.display(field.values[0])));
  return { names: texts("string"), values: texts("number") };
}

for (const panel of dashboard.panels.filter((panel) => panel.type !== "row")) {
  test(`${panel.title} (${panel.type})`, async () => {
    const { defaults, overrides = [] } = panel.fieldConfig;
    const settings = [...Object.keys(defaults), ...overrides.flatMap((each) => each.properties.map(({ id }) => id))];
    assert.deepEqual(settings.filter((id) => !(id in processors)), [], "these settings would go untested");

    const cases = EXPECTED[panel.title] ?? EXPECTED[`${panel.title} (${panel.type})`];
    assert.ok(cases, "the panel has no case");
    for (const [value, text] of cases) {
      for (const name of NAMES) {
        assert.deepEqual(await shown(panel, name, value), { names: Array(panel.type === "table" ? 3 : 0).fill(name), values: [text] });
      }
    }
  });
}
