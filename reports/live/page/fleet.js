// A tile for each relay. Live, those that have just burst are lit; in a replay, those of the slot.

import { byId, classify, fill, make, write } from "./dom.js";
import { counted, number } from "./words.js";

const NAMED_UP_TO = 70;
const MOST_TILES = 3000;
// The tiles of a large fleet fill about this many pixels of height.
const HEIGHT = 320;

export function showFleet(state, { round, slot }) {
  const replaying = round !== null && slot !== null;
  const lit = new Set(replaying ? round.slots[slot].names : state.lit);
  const won = new Set(winners(round, slot));
  const relays = state.relays.slice(0, MOST_TILES);
  const fleet = byId("fleet");
  classify(fleet, relays.length <= NAMED_UP_TO ? "named" : "");
  fleet.style.setProperty("--tile", tileWidth(relays, fleet.offsetWidth));
  fill(fleet, relays, () => make("div"), (tile, { name, gone, slow }) => {
    if (tile.title !== name) write(tile, (tile.title = name));
    const marks = [lit.has(name) && "lit", won.has(name) && "won", gone && "gone", slow && "slow"];
    classify(tile, ["relay", ...marks.filter(Boolean)].join(" "));
  });
  write(byId("lit-key"), replaying ? "bursts in this slot" : "has just burst");
  write(byId("fleet-note"), note(state));
}

function tileWidth(relays, room) {
  if (relays.length > NAMED_UP_TO) return `${Math.floor(Math.sqrt((room * HEIGHT) / relays.length)) - 2}px`;
  const longest = Math.max(...relays.map(({ name }) => name.length), 7);
  return `${Math.min(longest, relays.length > 30 ? 12 : 18) + 1}ch`;
}

// In a replay, a winner is marked only from the last slot in which it bursts.
function winners(round, slot) {
  const later = slot === null ? [] : round.slots.slice(slot + 1);
  const reached = (name) => round.slots.slice(0, slot + 1).some((each) => each.names.includes(name));
  const decided = (name) => reached(name) && !later.some((each) => each.names.includes(name));
  return round?.selected.filter((name) => !later.length || (round.kind !== "poll" && decided(name)));
}

function note({ relays, fleet, lockstep }) {
  if (!relays.length) return "No relay has been heard yet.";
  return [
    fleet.unnamed ? `Not yet heard by name, in shared processes: ${counted(fleet.unnamed, "relay")}.` : "",
    lockstep ? "" : "On this clock a relay may stay unheard until it first bursts.",
    relays.length > MOST_TILES ? `The first ${number(MOST_TILES)} are drawn.` : "",
    relays.length >= fleet.most ? `The watcher keeps only the ${number(fleet.most)} heard last.` : "",
  ].join(" ").trim();
}
