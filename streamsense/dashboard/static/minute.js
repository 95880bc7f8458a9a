// The panel of the last minute: every channel's occupancy, and the chosen channel's statistic.
import { choose, chosenChannel } from "./choice.js";
import { put } from "./dom.js";
import { shifted } from "./link.js";
import { drawChart, drawWaterfall, rowAt } from "./plots.js";
import * as words from "./words.js";

/** Show the panel. Its charts are drawn again only with `redraw`, since they seldom change. */
export function showMinute(section, sensor, view, redraw) {
  const panel = section.querySelector(".minute");
  const chosen = chosenChannel(sensor);
  panel.hidden = !chosen;
  if (!chosen || !redraw) return;

  const fresh = sensor.heard && chosen.verdict !== "unknown" && chosen.statistic !== null;
  put(panel.querySelector(".reading"), words.joined(
    words.place(chosen),
    fresh && `T ${chosen.statistic.toFixed(1)}, threshold ${chosen.threshold.toFixed(1)}`,
    chosen.duty !== null && `duty cycle ${words.percent(chosen.duty)}`,
  ));

  const steps = view.lost ? Math.floor(view.elapsed / view.scale.step) : 0;
  const rows = sensor.channels.map((channel) => ({ ...channel, cells: shifted(channel.cells, steps) }));
  const waterfall = panel.querySelector(".waterfall");
  drawWaterfall(waterfall, rows, rows[sensor.channels.indexOf(chosen)], view.scale);
  drawChart(panel.querySelector(".chart"), shifted(chosen.peaks, steps), view.scale);
  waterfall.onclick = (click) => {
    const clicked = sensor.channels[rowAt(click.offsetY, rows.length)];
    if (clicked) choose(sensor, clicked);
  };
}
