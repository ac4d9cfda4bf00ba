// Draws the file that `--plot` writes, from the data inside it.

import { h } from "./dom.js";
import { analysisFindings, replayFindings } from "./findings.js";

const data = JSON.parse(document.getElementById("data").textContent);
const kind = data.replay ? "replay" : "analysis";
const { columns } = data.replay ?? data;

document
  .querySelector("main")
  .replaceChildren(
    h(
      "header.page-head",
      h(
        "div",
        h("p.crumbs", `shiftwatch ${kind}`),
        h("h1", data.title),
        h("p", `${columns.length > 1 ? "Columns" : "Column"}: ${columns.join(", ")}`),
      ),
    ),
    data.replay ? replayFindings(data.replay) : analysisFindings(data),
  );
