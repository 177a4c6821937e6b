// One round, drawn as a row for each slot, and the recent rounds to choose from.

import { byId, classify, fill, make, write } from "./dom.js";
import { METHODS, outcomeOf, tellRound, tellSlot } from "./story.js";
import { counted, listed, number, roughly } from "./words.js";

// A longer round is drawn with thinner rows.
export const ROOMY_SLOTS = 5;
let drawn = {};

export function showRound(player) {
  const { round, slot } = player;
  if (round === drawn.round && slot === drawn.slot) return;
  drawn = { round, slot };
  for (const id of ["replay", "back", "forward"]) byId(id).disabled = !round;
  byId("axis").hidden = !round || round.kind === "poll";
  byId("recent-note").hidden = !round;
  write(byId("method"), METHODS[round?.shown ? "shown" : (round?.kind ?? "law")]);
  showRecent(player);
  const list = byId("slots");
  list.replaceChildren(...(round?.slots.map((_, index) => row(round, index, slot)) ?? []));
  if (!round) {
    write(byId("round-title"), "A round, slot by slot");
    write(byId("story"), "No round has ended yet.");
    return;
  }
  classify(list, round.slots.length > ROOMY_SLOTS ? "long" : "");
  const current = list.children[slot ?? round.slots.length - 1];
  list.scrollTop = current.offsetTop + current.offsetHeight - list.clientHeight;
  const about = round.about === null ? "" : `, about ${round.about}`;
  write(byId("round-title"), `Round ${number(round.round)}${about}`);
  write(byId("axis-end"), round.reach && round.reach < 1 ? `top ${roughly(100 * round.reach)}%` : "worse");
  write(byId("story"), slot === null ? tellRound(round) : tellSlot(round, slot));
}

function row(round, index, current) {
  const slot = round.slots[index];
  const outcome = outcomeOf(round, slot);
  const track = make("span", "track");
  if (slot.window) {
    const bar = track.appendChild(make("span", "window"));
    place(bar, "--", slot.window);
    place(bar, "--was-", round.slots[index - 1]?.window ?? [0, 0]);
    track.title = slot.metrics;
  }
  const word = round.kind === "poll" && outcome === "success" ? "answered" : outcome;
  const who = slot.bursts === null ? "not heard" : listed(slot.names, slot.bursts, slot.bursts > 2 ? 1 : 2);
  const what = make("span", "what", "", make("b", "", word), make("span", "who", who || "nobody"));
  what.title = listed(slot.names, slot.bursts ?? 0, 20);
  const when = index === current ? "current" : index > (current ?? index) ? "ahead" : "";
  return make("li", `slot ${outcome} ${when}`, "", make("span", "number", `${index + 1}`), track, what);
}

function place(bar, prefix, [from, to]) {
  bar.style.setProperty(`${prefix}left`, `min(${100 * from}%, 100% - 3px)`);
  bar.style.setProperty(`${prefix}width`, `${100 * (to - from)}%`);
}

function showRecent(player) {
  fill(byId("recent"), player.rounds, () => make("button"), (button, round) => {
    write(button, round.length > 99 ? "…" : `${round.length}`);
    classify(button, round.status === "ok" ? "" : "doubtful");
    button.title = `Round ${number(round.round)}: ${counted(round.length, "slot")}, ${round.status}`;
    button.setAttribute("aria-label", button.title);
    button.setAttribute("aria-pressed", round === player.round);
    button.onclick = () => player.replay(round);
  });
}
