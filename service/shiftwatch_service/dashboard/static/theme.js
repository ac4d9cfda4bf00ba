// The button that switches between light and dark. Until it is used, the system decides.

import { recall, remember } from "./preferences.js";

export function offerTheme(button) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const usual = () => (system.matches ? "dark" : "light");
  const other = () => ((recall("theme") || usual()) === "dark" ? "light" : "dark");
  const apply = () => {
    document.documentElement.dataset.theme = recall("theme");
    button.title = button.ariaLabel = `Switch to the ${other()} theme`;
    window.dispatchEvent(new Event("themechange"));
  };
  button.onclick = () => {
    remember("theme", other() === usual() ? "" : other(), true);
    apply();
  };
  system.addEventListener("change", apply);
  apply();
}
