// The table of relays, which can be sorted by any column and searched by name.

import { byId, classify, fill, make, write } from "./dom.js";
import { duration, number, percent } from "./words.js";

const MOST_ROWS = 100;
const ago = (seconds, { gone }) =>
  gone ? `left ${duration(seconds)} ago` : seconds < 1 ? "now" : `${duration(seconds)} ago`;
const count = (value) => number(value);
const COLUMNS = [
  { key: "name", label: "Relay", text: (name) => name, help: "The relay’s name" },
  { key: "heard", label: "Last heard", text: ago, help: "Its process’s latest message" },
  { key: "round_trip", label: "Round trip", text: (ms) => `${number(ms, 1)} ms`, help: "The median of its latest answers" },
  { key: "last", label: "Answered last", text: percent, help: "The share of recent lockstep slots that ended with its answer" },
  { key: "late", label: "Late bursts", text: count, bad: true, help: "Bursts that came after the next broadcast" },
  { key: "failed", label: "Failed sensor", text: count, bad: true, help: "Rounds that it sat out because its sensor failed" },
  { key: "bursts", label: "Bursts", text: count, help: "Each counted once, however often it was sent" },
  { key: "wins", label: "Wins", text: count, help: "Results that named it" },
];

let relays = [];
let order = { key: "name", falling: false };

export function showTable(state) {
  relays = state.relays;
  draw();
}

function draw() {
  const wanted = byId("search").value.toLowerCase();
  const found = relays.filter(({ name }) => name.toLowerCase().includes(wanted));
  const { key, falling } = order;
  if (key === "name") {
    if (falling) found.reverse();
  } else {
    const unknownLast = (a, b) => (a[key] === null) - (b[key] === null);
    found.sort((a, b) => unknownLast(a, b) || (falling ? b[key] - a[key] : a[key] - b[key]));
  }
  const emptyRow = () => make("tr", "", "", ...COLUMNS.map(() => make("td")));
  fill(byId("rows"), found.slice(0, MOST_ROWS), emptyRow, (row, relay) => {
    classify(row, relay.slow ? "slow" : relay.gone ? "gone" : "");
    row.firstChild.title = relay.name;
    COLUMNS.forEach(({ key, text, bad }, index) => {
      write(row.children[index], relay[key] === null ? "–" : text(relay[key], relay));
      classify(row.children[index], bad && relay[key] ? "bad" : "");
    });
  });
  COLUMNS.forEach((column, index) => {
    byId("columns").children[index].ariaSort = column.key !== key ? null : falling ? "descending" : "ascending";
  });
  const cut = `These are the first ${MOST_ROWS} of ${number(found.length)}. Sort or search to see the others.`;
  const none = wanted && !found.length ? "No relay has such a name." : "";
  write(byId("table-note"), found.length > MOST_ROWS ? cut : none);
}

for (const { key, label, help } of COLUMNS) {
  const button = make("button", "", label);
  button.title = help;
  button.dataset.key = key;
  button.onclick = () => {
    order = { key, falling: key === order.key ? !order.falling : key !== "name" };
    draw();
  };
  byId("columns").append(make("th", "", "", button));
}
byId("search").oninput = draw;
