// The browser's copy of one stream, which it keeps up to date by asking only for what is new.

import { get, path } from "./api.js";

const MOST_STEPS = 10_000;
const MOST_ALARMS = 1000; // in one answer
const OVERLAP = 5; // steps that are read again, to see that it is still the same stream

export const NO_COPY = { status: null, steps: [], alarms: [] };

/** The next copy. `steps` is the same array if none is new; `replaced` says it is another stream. */
export async function updated(copy, id, signal) {
  const [status, glance] = await Promise.all([
    get(path`streams/${id}`, {}, signal),
    glanceAt(id, signal),
  ]);
  const { steps, replaced } = await updatedSteps(copy.steps, id, status.count, signal);
  // A reset can raise an alarm, or refine one, with no new step.
  const same = steps === copy.steps && JSON.stringify(status) === JSON.stringify(copy.status);
  const alarms = same ? copy.alarms : await allAlarms(id, signal);
  return { status, glance, steps, alarms, replaced };
}

/** Its entry in the overview, whose cursor is an id: this one sorts just before the stream's. */
async function glanceAt(id, signal) {
  const after = `${id.slice(0, -1)}${String.fromCharCode(id.charCodeAt(id.length - 1) - 1)}~`;
  const { items } = await get("overview", { after, limit: 1 }, signal);
  return items.find((item) => item.id === id);
}

async function updatedSteps(known, id, count, signal) {
  const trace = (after) =>
    get(path`streams/${id}/observations`, { after, limit: MOST_STEPS }, signal);
  let replaced = false;
  if (known.length) {
    const tail = known.slice(-OVERLAP);
    const { items, next } = await trace(tail[0].index - 1);
    const continues = tail.every((step, k) => identity(step) === identity(items[k]));
    if (continues && next === null) {
      const added = items.slice(tail.length);
      return { steps: added.length ? [...known, ...added].slice(-MOST_STEPS) : known, replaced };
    }
    // If the tail has only passed out of retention, it is the same stream.
    replaced = !continues && !(items[0]?.index > tail[0].index);
  }
  return { steps: count || known.length ? (await trace(null)).items : known, replaced };
}

function identity(step) {
  return step && JSON.stringify([step.index, step.time, step.value, step.phase, step.expected]);
}

async function allAlarms(id, signal) {
  const alarms = [];
  let after = null;
  do {
    const page = await get(path`streams/${id}/alarms`, { after, limit: MOST_ALARMS }, signal);
    alarms.push(...page.items);
    after = page.next;
  } while (after !== null);
  return alarms;
}
