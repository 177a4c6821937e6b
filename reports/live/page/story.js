// A round and its slots, told in sentences.

import { counted, listed } from "./words.js";

const OUTCOMES = { 0: "idle", 1: "success", e: "collision", r: "idle" };

export const METHODS = {
  law: "The window moves on after silence and is halved after a collision, until one relay is alone in it.",
  shown: "The relays in a window may show their metrics, so the sink can rank several at once.",
  chosen: "The sink chooses each window itself, and announces its two ends.",
  poll: "The sink opens no window. It asks relays for their metrics and compares them.",
};

export function outcomeOf(round, slot) {
  if (round.kind === "poll") return slot.bursts === 0 ? "idle" : "success";
  return OUTCOMES[slot.outcome];
}

export function tellRound(round) {
  const winners = listed(round.selected, round.winners);
  const slots = counted(round.length, "slot");
  const best = round.winners === 1 ? "is the best relay" : "are the best relays";
  const endings = {
    ok: `${winners} ${best}, found in ${slots}.`,
    short: `After ${slots} no relay was left to find, and ${winners || "nobody"} was selected.`,
    suspect: `The sink selected ${winners || "nobody"} in ${slots}, but doubts the result.`,
    aborted: `The sink gave this round up after ${slots}.`,
  };
  const known = Object.hasOwn(endings, round.status);
  return [
    known ? endings[round.status] : `The round ended as “${round.status}” after ${slots}.`,
    round.reruns ? `It was started again ${counted(round.reruns, "time")}.` : "",
    round.length > round.slots.length ? `Only the first ${round.slots.length} are drawn.` : "",
  ].join(" ").trim();
}

export function tellSlot(round, index) {
  const slot = round.slots[index];
  const last = index + 1 === round.slots.length;
  const next = last ? tellRound(round) : consequence(round, index);
  return `Slot ${index + 1}: ${question(slot)} ${answer(slot)} ${next}`.trim();
}

function question(slot) {
  if (slot.asked) return `the sink asks ${listed(slot.asked) || "every relay"} for a metric.`;
  if (!slot.metrics) return "the watcher did not hear this window.";
  if (slot.metrics === "any metric") return "the window holds every metric.";
  return `the window holds the metrics ${slot.metrics.replace(/^(?=[-\d])/, "from ")}.`;
}

function answer(slot) {
  if (slot.bursts === null) return "The watcher had not joined yet.";
  if (slot.bursts === 0) return slot.outcome === "e" ? "No burst was heard here." : "Nobody bursts.";
  return slot.bursts === 1 ? `Only ${slot.names[0]} bursts.` : `${listed(slot.names, slot.bursts)} burst.`;
}

// What the paper's rules make of an outcome. Other windows follow rules that the wire does not show.
function consequence(round, index) {
  if (round.kind !== "law") return "";
  const outcomes = round.slots.slice(0, index + 1).map((slot) => slot.outcome).join("");
  if (outcomes.endsWith("e")) return "That is a collision, so the better half is tried next.";
  if (outcomes.endsWith("1")) return "That is a success, and the search goes on for the next best.";
  if (outcomes.endsWith("r")) return "The sink now doubts the collision, and tries the rest whole.";
  if (/e0+$/.test(outcomes)) return "So those who collided are in the other half, which is split at once.";
  return "So the window moves on to lower metrics.";
}
