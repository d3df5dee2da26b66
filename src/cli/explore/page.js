// @ts-check
// Fills the page from the report, which report.rs writes.

/**
 * @typedef {{line: number | null, pieces: [string, number | null, number | null][], note: string}} SourceRow
 * @typedef {{function: string, view: string, pass: string | null, lines: number[]}} View
 * @typedef {{number: number, title: string, time: number, bytes: number, isReplaced: boolean, ops: [number, number][], exitCount: number, exits: Exit[], views: View[]}} Region
 * @typedef {object} RunReport
 * @property {string} name
 * @property {string} version
 * @property {string | null} error
 * @property {number | null} hotThreshold
 * @property {number} time
 * @property {number} samples
 * @property {number} opCount
 * @property {number} shownOpCount
 * @property {number} regionCount
 * @property {[number, number, number][]} heat  The time of each hotspot: interpreted, in regions, and in template code.
 * @property {{pc: number, place: string, tier: string, exits: string}[]} hotspots
 * @property {Timeline} timeline
 * @property {SourceRow[]} rows
 * @property {Region[]} regions
 * @property {string[]} texts
 */

/** @type {(id: string) => HTMLElement} */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {RunReport} */
const report = JSON.parse(part("report").textContent ?? "");
const regionMenu = /** @type {HTMLSelectElement} */ (part("region"));
const functionMenu = /** @type {HTMLSelectElement} */ (part("function"));
/** @type {{name: string, list: List, heading: HTMLElement}[]} */
let columns = [];
/** @type {(pc: number) => void} */
let lightGraph = () => {};
/** @type {Set<string>} */
const hiddenColumns = new Set();
let chosen = -1;

/** @type {(time: number) => string} */
const share = (time) => `${((100 * time) / (report.time || 1)).toFixed(1)}%`;
/** @type {(hotspot: number) => number} */
const timeOf = (hotspot) => report.heat[hotspot].reduce((sum, time) => sum + time);
/** @type {(number: number, noun: string) => string} */
const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
/** @type {(region: Region, pc: number) => boolean} */
const holds = (region, pc) => region.ops.some(([start, end]) => start <= pc && pc < end);

/** @param {SourceRow} row @returns {Row} */
function sourceRow({ line, pieces, note }) {
  /** @type {(piece: SourceRow["pieces"][0], chosen: number) => HTMLElement} */
  const piece = ([text, pc, spot], chosen) => {
    if (pc === null) return element("span", { class: "remark" }, text);
    const span = element("span", { "data-pc": pc, class: pc === chosen ? "chosen" : "" }, text);
    if (spot !== null) {
      const [interpreted, native, template] = report.heat[spot];
      const strength = Math.sqrt(timeOf(spot) / (timeOf(0) || 1));
      const most = Math.max(interpreted, native, template);
      const tier = most === interpreted ? "interpreted" : most === template ? "template" : "native";
      span.style.background = `rgb(var(--${tier}) / ${0.08 + 0.42 * strength})`;
      span.title = `this loop: ${share(interpreted)} of the run interpreted, ${share(template)} in template code, and ${share(native)} optimised`;
    }
    return span;
  };
  return {
    ops: pieces.flatMap(([, pc]) => (pc === null ? [] : [pc])),
    draw: (chosen) => {
      const [number, remark] = [element("span", { class: "line" }, String(line ?? "")), element("span", { class: "remark" }, note && `  ${note}`)];
      return element("div", { class: "row" }, number, ...pieces.map((each) => piece(each, chosen)), remark);
    },
  };
}

/** @param {Line} line @returns {Row} */
function codeRow({ text, pc, change }) {
  const sign = { added: "+", removed: "−", same: " " }[change ?? "same"];
  // An offset and a mnemonic are enough of the machine code.
  const shown = text.replace(/^ *([0-9a-f]+):  [0-9a-f]+ +/, (_, offset) => `${offset.padStart(4)}  `).replace(/^    /, "  ");
  return {
    ops: pc < 0 ? [] : [pc],
    draw: (chosen) => {
      const row = element("div", { class: `row ${change ?? ""} ${pc >= 0 && pc === chosen ? "chosen" : ""}` }, sign + shown);
      if (pc >= 0) row.setAttribute("data-pc", String(pc));
      return row;
    },
  };
}

/** @param {View | undefined} view @returns {Line[]} */
function linesOf(view) {
  const numbers = view?.lines ?? [];
  return Array.from({ length: numbers.length / 2 }, (_, index) => ({ text: report.texts[numbers[2 * index]], pc: numbers[2 * index + 1] }));
}

/** @param {number} pc @param {List} [from] */
function choose(pc, from) {
  chosen = pc;
  source.light(pc, source !== from);
  const counts = columns.map(({ name, list, heading }, index) => {
    const lines = list.light(pc, list !== from);
    if (index > 0) heading.replaceChildren(`${name} `, element("small", {}, `${lines} lit`));
    return lines;
  });
  lightGraph(pc);
  const text = report.rows.flatMap((row) => row.pieces).find((piece) => piece[1] === pc)?.[0] ?? "the end";
  part("choice").textContent = counts.some((lines) => lines > 0)
    ? `“${text}” became ${count(counts.at(-1) ?? 0, "machine instruction")}.`
    : `“${text}” is not in this region.`;
}

/** Also goes to a region that holds the op. @param {number} pc @param {List} [from] */
function chooseAnywhere(pc, from) {
  const [current, holder] = [report.regions[regionMenu.selectedIndex], report.regions.find((region) => holds(region, pc))];
  if (holder && !holds(current, pc)) openRegion(holder.number);
  choose(pc, from);
}

/** @param {string} text @param {() => void} action @returns {HTMLElement} */
function link(text, action) {
  const button = element("button", { type: "button" }, text);
  button.addEventListener("click", action);
  return button;
}

/** The first cell is a number. @param {...(Node | string)} cells @returns {HTMLElement} */
function tableRow(...cells) {
  return element("tr", {}, ...cells.map((cell, index) => element("td", index === 0 ? { class: "number" } : {}, cell)));
}

/** @param {string} name @param {Row[]} rows */
function addColumn(name, rows) {
  const [list, heading] = [new List(name, rows, choose), element("h3", {}, name)];
  const column = element("div", {}, heading, list.box);
  const toggle = /** @type {HTMLInputElement} */ (element("input", { type: "checkbox" }));
  column.hidden = hiddenColumns.has(name);
  toggle.checked = !column.hidden;
  toggle.addEventListener("change", () => {
    column.hidden = !toggle.checked;
    hiddenColumns[column.hidden ? "add" : "delete"](name);
    list.light(chosen, true);
  });
  columns.push({ name, list, heading });
  part("columns").append(column);
  part("toggles").append(element("label", {}, toggle, name));
}

function showFunction() {
  const region = report.regions[regionMenu.selectedIndex];
  const views = region.views.filter((view) => view.function === functionMenu.value);
  /** @type {(name: string) => Line[]} */
  const linesIn = (name) => linesOf(views.find((view) => view.view === name));
  columns = [];
  part("columns").replaceChildren();
  part("toggles").replaceChildren(element("legend", {}, "Columns"));
  const inRegion = new Set(region.ops.flatMap(([start, end]) => Array.from({ length: end - start }, (_, index) => start + index)));
  addColumn("source", sourceRows.filter((row) => row.ops.some((pc) => inRegion.has(pc))));
  /** @type {Line[]} */
  let before = [];
  for (const view of views.filter((view) => view.view === "passes")) {
    const lines = linesOf(view);
    const marked = view.pass ? markChanges(before, lines) : lines;
    if (!view.pass || marked.some((line) => line.change)) addColumn(view.pass ? `after ${view.pass}` : "IR as translated", marked.map(codeRow));
    before = lines;
  }
  addColumn("CLIF", linesIn("clif").map(codeRow));
  addColumn("machine code", linesIn("asm").map(codeRow));
  const graph = drawGraph(linesIn("ir"), choose);
  part("graph").replaceChildren(graph.drawing);
  part("graph-notice").textContent = graph.notice;
  lightGraph = graph.light;
  if (chosen >= 0) choose(chosen);
}

/** @param {number} number */
function openRegion(number) {
  const region = report.regions.find((region) => region.number === number);
  if (!region) return;
  regionMenu.value = String(number);
  const functions = region.views.filter((view) => view.view === "ir").map((view) => view.function);
  functionMenu.replaceChildren(...functions.map((name) => element("option", { value: name }, name)));
  functionMenu.hidden = functions.length < 2;
  const exits = region.exits.map((exit) => tableRow(exit.count.toLocaleString("en"), exit.reason, exit.cause, link(exit.place, () => choose(exit.pc))));
  part("exits").replaceChildren(...exits);
  part("exits-notice").textContent = exits.length < region.exitCount ? `the commonest ${exits.length} of ${region.exitCount}` : "";
  showFunction();
}

function showOverview() {
  document.title = `${report.name}: pxem explore`;
  part("name").textContent = report.name;
  const how = report.hotThreshold === null ? "" : `, compiled in the foreground after ${report.hotThreshold} rounds`;
  part("summary").textContent = `${count(report.opCount, "instruction")} ran in ${showTime(report.time)}, with ${count(report.regionCount, "region")}${how}. The times come from ${count(report.samples, "sample")}. pxem ${report.version}.`;
  const notices = [
    report.regionCount === 0 && "Nothing was compiled. With --hot-threshold 0, code is compiled at the first chance.",
    report.regions.length < report.regionCount && `This page shows only the hottest ${report.regions.length} of ${count(report.regionCount, "region")}.`,
    report.shownOpCount < report.opCount && `The source shows only the hottest ${report.shownOpCount.toLocaleString("en")} of ${count(report.opCount, "instruction")}.`,
  ];
  for (const [id, text] of [["error", report.error ?? ""], ["notice", notices.filter(Boolean).join(" ")]]) {
    Object.assign(part(id), { textContent: text, hidden: !text });
  }
  part("timeline").append(...drawTimeline(report.timeline, report.time || 1, openRegion));
  report.hotspots.forEach((spot, index) => {
    part("hotspots").append(tableRow(share(timeOf(index)), spot.tier, link(spot.place, () => chooseAnywhere(spot.pc)), spot.exits));
  });
  for (const { number, title, time, bytes, isReplaced } of report.regions) {
    regionMenu.append(element("option", { value: number }, `${number}: ${title}; ${share(time)}, ${count(bytes, "byte")}${isReplaced ? ", replaced" : ""}`));
  }
  part("inside").hidden = report.regions.length === 0;
}

const sourceRows = report.rows.map(sourceRow);
const source = new List("Source", sourceRows, chooseAnywhere);
part("source").append(source.box);
regionMenu.addEventListener("change", () => openRegion(Number(regionMenu.value)));
functionMenu.addEventListener("change", showFunction);
showOverview();
openRegion(report.regions[0]?.number);
source.reveal(source.stops.find((stop) => stop.pc === report.hotspots[0]?.pc)?.index ?? 0);
