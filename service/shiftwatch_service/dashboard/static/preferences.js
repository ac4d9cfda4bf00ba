// Keeps the API key and the theme in the browser's storage, or in memory where that is refused.

const held = new Map();

// Several servers can share an origin, each under its own path.
const nameOf = (name) => `shiftwatch:${location.pathname}:${name}`;

export function recall(name) {
  try {
    return held.get(name) ?? sessionStorage[nameOf(name)] ?? localStorage[nameOf(name)] ?? "";
  } catch {
    return "";
  }
}

/** Unless it is `lasting`, the value goes when the tab is closed. */
export function remember(name, value, lasting) {
  held.set(name, value);
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(nameOf(name));
    if (value) (lasting ? localStorage : sessionStorage).setItem(nameOf(name), value);
  } catch {
    // It is held until the page is loaded again.
  }
}
