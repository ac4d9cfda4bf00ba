// Asks for the API key: on a page when the server demands one, or in a dialog to change it.

import { h, show } from "./dom.js";
import { ask, failure, field } from "./forms.js";
import { recall, remember } from "./preferences.js";

function keyFields(hint, required) {
  const input = h("input", { name: "key", type: "password", autocomplete: "off", required });
  const lasting = h("input", { name: "lasting", type: "checkbox" });
  return [
    field("API key", input, hint),
    h("label.row", lasting, "Remember it after this tab is closed"),
  ];
}

function keep({ key, lasting }) {
  // The browser would refuse to send anything else, which would look like a server that is down.
  if (/[^ -~]/.test(key.trim())) throw new Error("A key has only ASCII characters. Copy it again.");
  remember("key", key.trim(), Boolean(lasting));
}

export function askForKey(done) {
  const hint = recall("key")
    ? "A key is in use. Enter another, or save this empty to forget it."
    : "Needed only if the server has SHIFTWATCH_API_KEYS set.";
  const submit = (values) => {
    keep(values);
    done();
  };
  ask({ title: "API key", action: "Save", content: keyFields(hint, false), submit });
}

export function lockedPage(main, done) {
  const refused =
    recall("key") !== "" && failure(new Error("The server does not accept that key."));
  const trouble = h("div", { role: "alert" }, refused);
  const form = h(
    "form.card.stack.locked",
    h("h1", "Enter your API key"),
    keyFields("One of the server's SHIFTWATCH_API_KEYS, without its role.", true),
    trouble,
    h("button.primary", "Continue"),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    try {
      keep(Object.fromEntries(new FormData(form)));
      done();
    } catch (error) {
      show(trouble, failure(error));
    }
  };
  main.replaceChildren(form);
  form.elements.key.focus();
}
