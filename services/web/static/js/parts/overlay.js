// What is painted on a chart besides its lines: limits, levels, forecasts and trips.

import { label } from "../lib/format.js";

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export const FONT = "12px system-ui, sans-serif";

/** Paints in CSS pixels, with the origin at the plot area's top left corner. */
export function paintOverlay(plot, { limits = [], levels = [], bands = [], marks = [] }) {
  const { ctx, bbox } = plot;
  const [width, height] = [bbox.width / devicePixelRatio, bbox.height / devicePixelRatio];
  const [x, y] = ["x", "y"].map((scale) => (value) => plot.valToPos(value, scale));

  const shade = (name, alpha, ...box) => {
    Object.assign(ctx, { fillStyle: colour(name), globalAlpha: alpha });
    ctx.fillRect(...box);
    ctx.globalAlpha = 1;
  };
  const dashes = (name, x1, y1, x2, y2) => {
    ctx.strokeStyle = colour(name);
    ctx.beginPath();
    ctx.moveTo(x1, y1);
    ctx.lineTo(x2, y2);
    ctx.stroke();
  };
  // Text goes left of `beside` where it fits, and on a patch of background so that lines do not cross it.
  const write = (name, text, beside, top, after = beside) => {
    const textWidth = ctx.measureText(text).width;
    const left = Math.min(
      beside - textWidth > 10 ? beside - textWidth - 6 : after + 6,
      width - textWidth - 4,
    );
    shade("surface", 0.85, left - 3, top - 2, textWidth + 6, 16);
    ctx.fillStyle = colour(name);
    ctx.fillText(text, left, top);
  };

  ctx.save();
  ctx.translate(bbox.left, bbox.top);
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.beginPath();
  ctx.rect(0, 0, width, height);
  ctx.clip();
  Object.assign(ctx, { font: FONT, textAlign: "left", textBaseline: "top", lineWidth: 1 });
  ctx.setLineDash([4, 3]);

  for (const { protection, level, low, high } of limits) {
    shade("critical", 0.1, 0, y(high), width, y(low) - y(high));
    dashes("critical", 0, y(level), width, y(level));
    const top = protection === "over_voltage" ? y(high) - 15 : y(low) + 4; // on the side with no readings
    write("critical", `${label(protection)} ${level.toFixed(2)} V`, 0, top);
  }
  for (const { level, text } of levels) {
    dashes("critical", 0, y(level), width, y(level));
    write("critical", text, 0, y(level) + 4);
  }
  for (const { ts, level } of marks) dashes(level, x(ts), 0, x(ts), height);
  const ceiling = limits.find(({ protection }) => protection === "over_voltage");
  const firstLine = 6 + Math.max(0, ceiling ? y(ceiling.low) : 0);
  bands.forEach(({ from, likeliest, to, level, text }, index) => {
    shade(
      level === "warning" ? "warning-fill" : level,
      0.2,
      x(from),
      0,
      Math.max(2, x(to) - x(from)),
      height,
    );
    dashes(level, x(likeliest), 0, x(likeliest), height);
    const beyond = x(from) > width;
    write(level, beyond ? `${text} →` : text, Math.min(x(from), width), firstLine + 18 * index, x(to));
  });
  ctx.restore();
}
