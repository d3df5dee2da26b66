// @ts-check
// Elements, and a list that draws only the rows in view.
"use strict";

const ROW_HEIGHT = 18;

/**
 * Strings become text nodes, so the user's source is never parsed as markup.
 * @param {string} tag  With the prefix `svg:` for a drawing.
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 * @returns {HTMLElement}
 */
function element(tag, attributes = {}, ...children) {
  const made = tag.startsWith("svg:") ? document.createElementNS("http://www.w3.org/2000/svg", tag.slice(4)) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return /** @type {HTMLElement} */ (made);
}

/** @typedef {{ops: number[], draw: (chosen: number) => HTMLElement}} Row */

class List {
  /**
   * @param {string} label
   * @param {Row[]} rows
   * @param {(pc: number, from: List) => void} choose
   */
  constructor(label, rows, choose) {
    this.rows = rows;
    this.chosen = -1;
    /** Every op of every row, in order. The arrow keys move along these. */
    this.stops = rows.flatMap((row, index) => row.ops.map((pc) => ({ pc, index })));
    this.stop = -1;
    this.window = element("div", { class: "rows" });
    const spacer = element("div", { style: `height: ${rows.length * ROW_HEIGHT}px` });
    this.box = element("div", { class: "list", tabindex: 0, role: "group", "aria-label": label }, this.window, spacer);
    this.box.addEventListener("scroll", () => this.draw());
    new ResizeObserver(() => this.draw()).observe(this.box);
    this.box.addEventListener("click", (event) => {
      const target = /** @type {HTMLElement} */ (event.target).closest("[data-pc]");
      if (!target) return;
      const pc = Number(target.getAttribute("data-pc"));
      const index = Number(target.closest(".row")?.getAttribute("data-row"));
      this.stop = this.stops.findIndex((stop) => stop.pc === pc && stop.index === index);
      choose(pc, this);
    });
    this.box.addEventListener("keydown", (event) => {
      const next = this.stopAfter(event.key);
      if (next === undefined || !this.stops[next]) return;
      event.preventDefault();
      this.stop = next;
      this.reveal(this.stops[next].index);
      choose(this.stops[next].pc, this);
    });
  }

  /** @param {string} key @returns {number | undefined} */
  stopAfter(key) {
    const here = this.stops[this.stop];
    /** @type {(step: number) => number} */
    const nextOp = (step) => {
      let stop = this.stop + step;
      while (here && this.stops[stop]?.pc === here.pc) stop += step;
      return stop;
    };
    return { ArrowDown: nextOp(1), ArrowUp: nextOp(-1), Home: 0, End: this.stops.length - 1 }[key];
  }

  /** @param {number} index */
  reveal(index) {
    const top = index * ROW_HEIGHT;
    if (top < this.box.scrollTop || top + 2 * ROW_HEIGHT > this.box.scrollTop + this.box.clientHeight) {
      this.box.scrollTop = top - this.box.clientHeight / 3;
    }
  }

  /**
   * Lights up an op, and returns the number of rows that come from it.
   * @param {number} pc
   * @param {boolean} scrolls
   * @returns {number}
   */
  light(pc, scrolls) {
    this.chosen = pc;
    if (scrolls) this.stop = this.stops.findIndex((stop) => stop.pc === pc);
    if (scrolls && this.stop >= 0) this.reveal(this.stops[this.stop].index);
    this.draw();
    return this.stops.filter((stop) => stop.pc === pc).length;
  }

  draw() {
    const first = Math.max(0, Math.floor(this.box.scrollTop / ROW_HEIGHT) - 10);
    const inView = this.rows.slice(first, first + Math.ceil(this.box.clientHeight / ROW_HEIGHT) + 20);
    const drawn = inView.map((row) => row.draw(this.chosen));
    drawn.forEach((row, index) => row.setAttribute("data-row", String(first + index)));
    this.window.style.top = `${first * ROW_HEIGHT}px`;
    this.window.replaceChildren(...drawn);
  }
}
