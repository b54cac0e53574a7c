// Line charts, stacked over one x axis and drawn by uPlot. The legends read out the point under the
// pointer, or the one that the arrow keys have stepped to.

import { h, patch } from "../lib/dom.js";
import { reading } from "../lib/format.js";
import { empty } from "./basics.js";
import { FONT, colour, paintOverlay } from "./overlay.js";

export const MOST_LINES = 8; // that the theme has colours for

const KEY_STEPS = {
  ArrowLeft: -1,
  ArrowRight: 1,
  PageUp: -30,
  PageDown: 30,
  Home: -Infinity,
  End: Infinity,
};

let library;

function loadLibrary() {
  const loaded = (element) =>
    new Promise((onload, onerror) => document.head.append(Object.assign(element, { onload, onerror })));
  library ??= Promise.all([
    import("../../uplot/uplot.js"),
    loaded(h("link", { rel: "stylesheet", href: "static/uplot/uplot.min.css" })),
  ]).then(([module]) => module.default);
  return library;
}

export class Charts {
  static #made = 0;
  #figures = h(".figures");
  #spoken = h("p.unseen", { "aria-live": "polite" });
  #plots = [];
  #layout = null;
  #scene = null;
  #steppedTo = null;
  #syncKey = `charts-${Charts.#made++}`;
  #uPlot;
  #axis;
  #onZoom;

  /** `axis` is one of those in axes.js. */
  constructor(name, axis, signal, onZoom = null) {
    [this.#axis, this.#onZoom] = [axis, onZoom];
    const attributes = {
      role: "group",
      tabindex: 0,
      "aria-label": `${name}. The arrow keys step through the points.`,
      onkeydown: (event) => this.#onKey(event),
      onpointermove: () => (this.#steppedTo = null),
      onblur: () => this.#stepTo(null),
    };
    this.element = h(".charts", attributes, this.#figures, this.#spoken);

    const redraw = () => this.#scene && !signal.aborted && this.draw(this.#scene);
    const observer = new ResizeObserver(() => requestAnimationFrame(redraw));
    observer.observe(this.element);
    addEventListener("themechange", redraw, { signal });
    signal.addEventListener("abort", () => {
      observer.disconnect();
      this.#clear();
    });
    loadLibrary().then(
      (uPlot) => {
        this.#uPlot = uPlot;
        redraw();
      },
      () => patch(this.#figures, empty("The charts did not load. Reload the page to try again.")),
    );
  }

  /**
   * A scene has:
   * - `points`, each with an `x`, and the `start` and `end` of the axis;
   * - `caption(point)`, which says which point is being read;
   * - `panels`, each with a `name`, `unit`, `digits`, the `leastSpan` of its values, and `lines` of
   *   `{ name, colour, read(point) }`. It may have a `height`, values to `keepInView(low, high)`, and an
   *   `overlay` for `paintOverlay`. One with no values is left out, and `whenEmpty` stands in for them all.
   */
  draw(scene) {
    const { points } = scene;
    const panels = scene.panels.filter(({ lines }) =>
      lines.some(({ read }) => points.some((point) => read(point) != null)),
    );
    this.#scene = { ...scene, panels };
    const width = this.element.clientWidth;
    if (!this.#uPlot || !width) return;

    const lineNames = panels.map(({ name, lines }) => [name, lines.map((line) => line.name)]);
    const layout = JSON.stringify([width, document.documentElement.dataset.theme, lineNames]);
    if (layout !== this.#layout) {
      this.#clear();
      this.#layout = layout;
      this.#plots = panels.map((_, row) => this.#build(row, width));
    }
    if (!panels.length) patch(this.#figures, empty(scene.whenEmpty));
    const xs = points.map((point) => point.x);
    panels.forEach(({ name, lines, overlay: { levels = [], bands = [] } = {} }, row) => {
      const plot = this.#plots[row];
      plot.setData([xs, ...lines.map(({ read }) => points.map((point) => read(point) ?? null))]);
      const painted = [...levels, ...bands].map(({ text }) => text);
      plot.ctx.canvas.ariaLabel = [`${name} over ${this.#axis.name}`, ...painted].join("; ");
    });
  }

  #clear() {
    for (const plot of this.#plots.splice(0)) plot.destroy();
    this.#figures.replaceChildren();
  }

  #onKey(event) {
    if (!(event.key in KEY_STEPS) || event.altKey || event.metaKey || !this.#plots.length) return;
    event.preventDefault();
    const { points, panels, caption } = this.#scene;
    const last = points.length - 1;
    const index = Math.max(0, Math.min((this.#steppedTo ?? last) + KEY_STEPS[event.key], last));
    this.#stepTo(index);
    const readings = panels.flatMap(({ lines, digits, unit }) =>
      lines.map(({ name, read }) => `${name} ${reading(read(points[index]), digits, unit)}`),
    );
    patch(this.#spoken, [caption(points[index]), ...readings].join(", "));
  }

  #stepTo(index) {
    this.#steppedTo = index;
    for (const plot of this.#plots) {
      plot.setCursor({ left: index == null ? -10 : plot.valToPos(plot.data[0][index], "x"), top: 0 });
    }
  }

  #build(row, width) {
    const panel = () => this.#scene.panels[row];
    const { lines, height } = panel();
    const isMain = row === 0;
    const legend = h(".legend");
    const figure = this.#figures.appendChild(h("figure", legend));
    const axis = {
      font: FONT,
      stroke: colour("muted"),
      grid: { stroke: colour("grid"), width: 1 },
      ticks: { show: false },
    };

    const showLegend = (plot) => {
      const { points, caption } = this.#scene;
      const point = points[this.#steppedTo ?? plot.cursor.idx] ?? points.at(-1);
      if (!point || !panel()) return;
      const { lines, digits, unit } = panel();
      const entry = (line) =>
        h(
          "span",
          h("span.swatch", { style: `background: var(--${line.colour})` }),
          line.name,
          h("strong", reading(line.read(point), digits, unit)),
        );
      const title = panel().titled && h("strong.title", panel().name);
      patch(legend, title, lines.map(entry), isMain && h("span.when", caption(point)));
    };
    const zoom = (plot) => {
      const { left, width } = plot.select;
      if (width > 8) this.#onZoom?.(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
      plot.setSelect({ width: 0, height: 0 }, false);
    };

    const { isTime, isUtc, steps, labels, overhang = 10 } = this.#axis;
    const options = {
      width,
      height: height ?? (isMain ? Math.min(300, 120 + width / 3) : 84),
      padding: [8, overhang, isMain ? 0 : 8, 0],
      legend: { show: false },
      cursor: {
        y: false,
        sync: { key: this.#syncKey },
        drag: { x: Boolean(this.#onZoom), setScale: false },
      },
      ...(isUtc && { tzDate: (ts) => this.#uPlot.tzDate(new Date(ts * 1000), "Etc/UTC") }),
      scales: {
        x: { time: isTime, range: () => [this.#scene.start, this.#scene.end] },
        y: { range: (_, low, high) => (low == null ? [0, 1] : valueRange(low, high, panel())) },
      },
      axes: [
        {
          ...axis,
          ...(steps && { incrs: steps }),
          size: isMain ? 28 : 0,
          space: isTime ? 84 : 56,
          values: (_plot, ticks, _axis, _space, step) => (isMain ? labels(ticks, step) : []),
        },
        { ...axis, size: 44, space: isMain && !height ? 36 : 24 },
      ],
      series: [
        {},
        ...lines.map((line) => ({
          stroke: colour(line.colour),
          width: 1.5,
          points: { size: 5, space: 24, fill: colour(line.colour), filter: lonePoints },
        })),
      ],
      hooks: {
        draw: [(plot) => paintOverlay(plot, panel()?.overlay ?? {}), showLegend],
        setCursor: [showLegend],
        setSelect: [zoom],
      },
    };
    const plot = new this.#uPlot(options, [[], ...lines.map(() => [])], figure);
    plot.ctx.canvas.role = "img";
    return plot;
  }
}

/** A line for each cell of `valuesOf(point)`, or where they would be too many, for each of `summaries`. */
export function cellLines(points, valuesOf, summaries) {
  const cells = Math.max(0, ...points.map((point) => valuesOf(point).length));
  const lines =
    cells > MOST_LINES
      ? Object.entries(summaries).map(([name, pick]) => ({ name, read: (point) => pick(valuesOf(point)) }))
      : Array.from({ length: cells }, (_, index) => ({
          name: `Cell ${index + 1}`,
          read: (point) => valuesOf(point)[index],
        }));
  return lines.map((line, index) => ({ ...line, colour: `line-${index + 1}` }));
}

function valueRange(low, high, { leastSpan, keepInView, overlay: { limits = [], levels = [] } = {} }) {
  const shown = [low, high, ...(keepInView?.(low, high) ?? []), ...levels.map(({ level }) => level)];
  [low, high] = [Math.min(...shown), Math.max(...shown)];
  const hasText = limits.length + levels.length > 0;
  const margin = Math.max((high - low) * (hasText ? 0.13 : 0.08), (leastSpan - (high - low)) / 2);
  return [low - margin, high + margin];
}

/** Where points are too dense to be marked, one with no neighbour would otherwise not show at all. */
function lonePoints(plot, column, allAreMarked) {
  if (allAreMarked) return null;
  const values = plot.data[column];
  const isLone = (index) => values[index] != null && values[index - 1] == null && values[index + 1] == null;
  return [...values.keys()].filter(isLone);
}
