// The fields for a monitor's config, for a new stream and for a replay.

import { h } from "./dom.js";
import { field, select } from "./forms.js";

export function commonFields() {
  const size = { name: "train_size", type: "number", min: 10, placeholder: "200" };
  const directions = { "": "Any change", up: "Rises only", down: "Falls only" };
  return [
    field("Values to learn from", h("input", size), "No alarm comes until then."),
    field("Alarm on", select("direction", directions)),
  ];
}

export function jsonField() {
  const box = {
    name: "config",
    rows: 3,
    spellcheck: "false",
    placeholder: '{"interval": "5m", "alpha": 0.01}',
  };
  return field("Config as JSON", h("textarea", box), "Any field of a monitor's config.");
}

/** The config that a form's values give. It throws if they do not give one. */
export function configOf(values) {
  let config;
  try {
    config = JSON.parse(values.config.trim() || "{}");
  } catch (error) {
    throw new Error(`The config is not JSON: ${error.message}.`);
  }
  if (config?.constructor !== Object)
    throw new Error('The config must be an object, such as {"alpha": 0.01}.');
  const common = {
    train_size: values.train_size && Number(values.train_size),
    direction: values.direction,
  };
  for (const [name, value] of Object.entries(common)) {
    if (value === "") continue;
    if (name in config && config[name] !== value) {
      throw new Error(
        `The JSON gives another ${name} than the field above it. Remove one of them.`,
      );
    }
    config[name] = value;
  }
  return config;
}
