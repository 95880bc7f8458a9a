// Composes the page from its panels, in the order in which they stand. present.js says what `view` holds.
import { list } from "./dom.js";
import { showHeading } from "./heading.js";
import { showHealth } from "./health.js";
import { follow } from "./link.js";
import { showMinute } from "./minute.js";
import { showNotices, showOutage } from "./notices.js";
import { present, untilExpiry } from "./present.js";
import { showSpectrum } from "./spectrum.js";
import { showTiles } from "./tiles.js";

const TICK = 0.5; // seconds between updates when no summary comes
const FIRST_ANSWER = 5; // seconds for which the first summary is awaited
let summary = null;
let timer;

/** Bring every panel up to date. `redraw` says that the charts have moved on, or changed their size or colours. */
function render(view, redraw) {
  showNotices(view);

  list(document.getElementById("sensors"), "sensor", view.sensors, (section, sensor) => {
    showHeading(section, sensor, view);

    showTiles(section, sensor, view);

    showSpectrum(section, sensor);

    showMinute(section, sensor, view, redraw);
  });

  list(document.getElementById("health"), "sensor-health", view.sensors, (card, sensor) => {
    showHealth(card, sensor, view);
  });
}

/** Render now, and again as soon as a state expires. */
function tick(redraw) {
  if (!summary) return;
  clearTimeout(timer);
  timer = setTimeout(tick, 1000 * Math.min(TICK, untilExpiry(summary)), false);
  const view = present(summary);
  render(view, redraw || view.lost);
}

follow((next) => {
  const hasMoved = next.column !== summary?.column;
  summary = next;
  tick(hasMoved);
});
setTimeout(() => {
  if (!summary) showOutage(null);
}, 1000 * FIRST_ANSWER);
document.addEventListener("visibilitychange", () => tick(true));
document.addEventListener("redraw", () => tick(true));
