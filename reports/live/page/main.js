// Asks the watcher for snapshots, one at a time, and hands each to the panels.

import { byId, write } from "./dom.js";
import { showFleet } from "./fleet.js";
import { showHistogram } from "./histogram.js";
import { Player } from "./player.js";
import { showRound } from "./round.js";
import { showFigures, showStatus, showWarnings } from "./summary.js";
import { showTable } from "./table.js";
import { byName } from "./words.js";

const LEAST_WAIT_MS = 250;
const GIVE_UP_MS = 10_000;
// Figures that change more often than this cannot be read.
const FIGURES_MS = 900;

let latest = null;
let shown = null;
let reachable = true;
let figuresAt = -Infinity;
const player = new Player(draw);

function draw() {
  write(byId("pause"), player.paused ? "Resume" : "Pause");
  showStatus(latest, reachable, player.paused);
  if (!latest) return;
  if (!player.paused || !shown) {
    shown = latest;
    player.offer(shown);
    if (performance.now() - figuresAt >= FIGURES_MS) {
      figuresAt = performance.now();
      for (const show of [showFigures, showHistogram, showWarnings, showTable]) show(shown);
    }
  }
  showRound(player);
  showFleet(shown, player);
}

async function fetchSnapshot() {
  const response = await fetch("state", { signal: AbortSignal.timeout(GIVE_UP_MS) });
  const state = await response.json();
  const { columns, rows } = state.fleet;
  const marked = new Set(state.findings.map(([name]) => name));
  state.relays = rows
    .map((row) => Object.fromEntries(columns.map((column, index) => [column, row[index]])))
    .map((relay) => Object.assign(relay, { slow: marked.has(relay.name) }))
    .sort((a, b) => byName(a.name, b.name) || (a.name < b.name ? -1 : 1));
  return state;
}

// A large fleet or a slow machine gets fewer updates, so the page is idle most of the time.
async function poll() {
  const began = performance.now();
  try {
    if (!document.hidden || !latest) {
      const state = await fetchSnapshot().catch(() => null);
      reachable = state !== null;
      latest = state ?? (latest && { ...latest, lit: [] });
      draw();
    }
  } finally {
    const took = performance.now() - began;
    setTimeout(poll, Math.min(Math.max(LEAST_WAIT_MS, 3 * took), 2000));
  }
}

byId("pause").onclick = () => (player.paused ? player.resume() : player.pause());
byId("replay").onclick = () => player.replay(player.round);
byId("back").onclick = () => player.move(-1);
byId("forward").onclick = () => player.move(1);
poll();
