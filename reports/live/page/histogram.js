// The share of the rounds that took each number of slots, with the theory's share marked on it.
// The shares are written in a row under the bars, since a number beside a mark reads as the mark's.

import { byId, classify, fill, make, write } from "./dom.js";
import { counted, number, percent } from "./words.js";

const LEAST_BARS = 10;
const CROWDED_BARS = 16;
// The longest rounds share the last bar, if they are no more than this share of all.
const TAIL = 0.02;
const sum = (values) => values.reduce((total, value) => total + value, 0);

export function showHistogram({ lengths }) {
  const { counts, rounds, theory } = lengths;
  let bars = LEAST_BARS;
  while (bars < counts.length && sum(counts.slice(bars - 1)) > TAIL * rounds + 1) bars += 2;
  const folded = (values) => [...values.slice(0, bars - 1), sum(values.slice(bars - 1))];
  const heard = folded(counts);
  const expected = theory?.shares.length ? folded(theory.shares) : [];
  const top = Math.max(Math.max(...heard) / (rounds || 1), ...expected) || 1;
  const height = (share) => `${(100 * share) / top}%`;

  classify(byId("histogram"), bars > CROWDED_BARS ? "crowded" : "");
  fill(byId("histogram"), heard, column, (node, count, index) => {
    const [plot, length, label] = node.children;
    const [bar, mark] = plot.children;
    const share = count / (rounds || 1);
    const slots = `${index + 1}${index + 1 === bars ? "+" : ""}`;
    bar.style.height = height(share);
    mark.hidden = !expected.length;
    mark.style.bottom = height(expected[index] ?? 0);
    write(label, !count ? "" : share < 0.005 ? "<1%" : percent(share));
    write(length, slots);
    node.title = `${slots}: ${counted(count, "round")}`;
    if (expected.length) node.title += `; theory ${number(expected[index] * rounds, 1)}`;
  });
  byId("theory-key").hidden = !expected.length;
  write(byId("theory-note"), explain(lengths));
}

function column() {
  const plot = make("div", "plot", "", make("div", "bar"), make("div", "mark"));
  const node = make("div", "column", "", plot, make("span", "length"), make("span", "share"));
  node.role = "listitem";
  return node;
}

function explain({ rounds, theory, unlike_paper }) {
  if (unlike_paper) return `No theory is shown, because ${unlike_paper}.`;
  if (!theory) return rounds ? "No theory is shown until a round has ended as ok." : "The bars grow as rounds end.";
  const relays = [...new Set(theory.n)].map((n) => number(n)).join(" to ");
  const basis = theory.select === 1
    ? `The theory is for the best of ${relays} relays`
    : `For the best ${theory.select} the paper gives only the mean, ${number(theory.mean, 3)} slots among many relays`;
  return `${basis} at load ${number(theory.load, 3)}, as read from the broadcasts. It holds if the ` +
    "metrics follow the law that the sink assumes, which the watcher cannot see.";
}
