// Puts numbers and times into words. Times are in UTC, as they are in alarms and webhooks.

const SPANS = [
  [365 * 86400, "year"],
  [86400, "day"],
  [3600, "hour"],
  [60, "minute"],
  [1, "second"],
];

export function whole(value) {
  return value.toLocaleString("en-US");
}

export function counted(count, noun, plural = `${noun}s`) {
  return `${whole(count)} ${count === 1 ? noun : plural}`;
}

export function number(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  if (Array.isArray(value)) return value.map((each) => number(each, digits)).join(" · ");
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) {
    return value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
  }
  if (size >= 10 ** digits) return whole(Math.round(value));
  return value.toLocaleString("en-US", { maximumSignificantDigits: digits });
}

/** Both numbers, with as many digits as it takes to show that they differ. */
export function toldApart(first, second) {
  let digits = 3;
  while (digits < 15 && first !== second && number(first, digits) === number(second, digits)) {
    digits += 1;
  }
  return [number(first, digits), number(second, digits)];
}

export function moment(time) {
  const text = new Date(time).toISOString().replace("T", " ");
  return `${text.replace(/(:00)?\.000Z$|Z$/, "")} UTC`;
}

/** An observation's time if it has one, and otherwise its index. */
export function place(index, time) {
  return time === null ? `observation ${whole(index)}` : moment(time);
}

export function span(milliseconds) {
  const seconds = Math.abs(milliseconds) / 1000;
  const [length, unit] = SPANS.find(([length]) => seconds >= 2 * length) ?? SPANS.at(-1);
  return counted(Math.round(seconds / length), unit);
}

export function ago(time) {
  const elapsed = Date.now() - new Date(time);
  if (Math.abs(elapsed) < 5000) return "just now";
  return elapsed > 0 ? `${span(elapsed)} ago` : `in ${span(elapsed)}`;
}

export function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function sentence(text) {
  // A first word such as train_size or data.csv is a name, and keeps its case.
  return (/^[a-z]+[ ,]/.test(text) ? capital(text) : text) + (/[.?!]$/.test(text) ? "" : ".");
}
