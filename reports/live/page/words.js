// Numbers, times and names as people read them.

const formats = [0, 1, 2, 3].map(
  (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);

export const number = (value, digits = 0) => formats[digits].format(value);
export const roughly = (value) => number(value, value > 0 && value < 10 ? 1 : 0);
export const percent = (share) => `${number(100 * share)}%`;
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

// Puts node-2 before node-10.
export const byName = new Intl.Collator("en", { numeric: true }).compare;

export function duration(seconds) {
  if (seconds < 120) return `${number(seconds)} s`;
  return seconds < 7200 ? `${number(seconds / 60)} min` : `${number(seconds / 3600)} h`;
}

// The first few of `total` names. The mark after each comma keeps right-to-left names in their order.
export function listed(names, total = names.length, most = 3) {
  const shown = names.slice(0, most);
  const last = total > shown.length ? `${number(total - shown.length)} more` : shown.pop();
  return shown.length ? `${shown.join(",\u200e ")} and ${last}` : (last ?? "");
}
