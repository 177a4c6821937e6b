// Which round is on show, and how far its replay has come.

import { ROOMY_SLOTS } from "./round.js";

const LIVE_MS = 2500;
const SLOT_MS = 1800;

export class Player {
  paused = false;
  rounds = [];
  round = null;
  // The index of the slot that is being replayed, or null while the whole round is shown.
  slot = null;
  #changed;
  #timer;
  #chosenAt = -Infinity;
  #sink;

  constructor(changed) {
    this.#changed = changed;
  }

  // Live, it keeps each round for long enough to be read. Of those that have ended meanwhile it
  // takes the longest that is drawn at full size, since a round of one slot has little to show.
  offer({ sink, replays }) {
    if (this.round && sink === this.#sink && performance.now() - this.#chosenAt < LIVE_MS) return;
    const known = sink === this.#sink ? this.rounds.at(-1)?.round : null;
    const fresh = replays.slice(replays.findLastIndex(({ round }) => round === known) + 1);
    if (!fresh.length && sink === this.#sink) return;
    this.#chosenAt = performance.now();
    this.#sink = sink;
    this.rounds = replays;
    const fitting = fresh.filter(({ length }) => length <= ROOMY_SLOTS);
    this.round = fitting.sort((a, b) => a.length - b.length).at(-1) ?? fresh.at(-1) ?? null;
  }

  pause() {
    this.paused = true;
    this.#changed();
  }

  resume() {
    clearTimeout(this.#timer);
    this.paused = false;
    this.slot = null;
    this.#chosenAt = -Infinity;
    this.#changed();
  }

  replay(round, slot = 0) {
    this.round = round;
    this.#go(slot);
    if (slot + 1 < round.slots.length) {
      this.#timer = setTimeout(() => this.replay(round, slot + 1), SLOT_MS);
    }
  }

  // The first step forward from a whole round is its first slot, and the first step back its last.
  move(step) {
    const last = this.round.slots.length - 1;
    const from = this.slot ?? (step > 0 ? -1 : last + 1);
    this.#go(Math.min(Math.max(from + step, 0), last));
  }

  #go(slot) {
    clearTimeout(this.#timer);
    this.slot = slot;
    this.pause();
  }
}
