// @ts-check
// The control-flow graph, drawn in layers: every forward edge points down.

const MOST_BLOCKS = 200;
const LINES_A_BLOCK = 6;
const LINE_LENGTH = 40;
const CHARACTER_WIDTH = 7.3;
const GAP = 28;

/** @typedef {{lines: Line[], shown: string[], targets: number[], layer: number, x: number, y: number, width: number, height: number}} Block */

/**
 * Blocks come in reverse postorder, so an edge to an earlier one closes a loop.
 * @param {Line[]} lines
 * @returns {Block[]}
 */
function readBlocks(lines) {
  /** @type {Line[][]} */
  const groups = [];
  for (const line of lines) {
    if (/^b\d+\(/.test(line.text)) groups.push([]);
    groups.at(-1)?.push(line);
  }
  return groups.map((group) => {
    let shown = group.map(({ text }) => text.replace(/^ +/, "  "));
    const targets = [...shown[shown.length - 1].matchAll(/\bb(\d+)/g)].map((match) => Number(match[1]));
    const hidden = shown.length - LINES_A_BLOCK + 1;
    if (hidden > 1) shown = [...shown.slice(0, LINES_A_BLOCK - 2), `  ⋯ ${hidden} more`, ...shown.slice(-1)];
    shown = shown.map((text) => (text.length > LINE_LENGTH ? `${text.slice(0, LINE_LENGTH - 1)}…` : text));
    const width = Math.max(...shown.map((text) => text.length)) * CHARACTER_WIDTH + 12;
    return { lines: group, shown, targets, layer: 0, x: 0, y: 0, width, height: shown.length * ROW_HEIGHT + 6 };
  });
}

/** @param {Block[]} blocks @returns {{width: number, height: number}} */
function placeBlocks(blocks) {
  /** @type {Block[][]} */
  const layers = [];
  blocks.forEach((block, index) => {
    (layers[block.layer] ??= []).push(block);
    for (const target of block.targets.filter((target) => target > index && blocks[target])) {
      blocks[target].layer = Math.max(blocks[target].layer, block.layer + 1);
    }
  });
  const size = { width: 0, height: GAP / 2 };
  for (const layer of layers) {
    let x = 2 * GAP;
    for (const block of layer) {
      Object.assign(block, { x, y: size.height });
      x += block.width + GAP;
    }
    size.width = Math.max(size.width, x);
    size.height += Math.max(...layer.map((block) => block.height)) + GAP;
  }
  return size;
}

/**
 * An edge that closes a loop goes round the left of the blocks, and one that skips a layer round their right.
 * @param {Block} from
 * @param {Block} to
 * @param {Block[]} blocks
 * @param {number} lane
 * @returns {string}
 */
function route(from, to, blocks, lane) {
  const [x, y, endX, endY] = [from.x + from.width / 2, from.y + from.height, to.x + to.width / 2, to.y];
  if (to.layer === from.layer + 1) return `M${x} ${y}C${x} ${endY - 6} ${endX} ${endY - GAP} ${endX} ${endY}`;
  const between = blocks.filter((block) => block.layer > from.layer && block.layer < to.layer);
  const side = to.layer <= from.layer ? 2 * GAP - 10 - 7 * lane : Math.max(...between.map((block) => block.x + block.width)) + 8 + 5 * lane;
  const shift = to.layer <= from.layer ? -20 : 20;
  const below = Math.max(...blocks.filter((block) => block.layer === from.layer).map((block) => block.y + block.height)) + 7;
  return `M${x + shift} ${y}V${below}H${side}V${endY - 14}H${endX + shift}V${endY}`;
}

/**
 * @param {Line[]} lines
 * @param {(pc: number) => void} choose
 * @returns {{drawing: HTMLElement, notice: string, light: (pc: number) => void}}
 */
function drawGraph(lines, choose) {
  const all = readBlocks(lines);
  const blocks = all.slice(0, MOST_BLOCKS);
  const { width, height } = placeBlocks(blocks);
  const arrow = { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 8, markerHeight: 8, markerUnits: "userSpaceOnUse", orient: "auto" };
  const drawing = element("svg:svg", { width: width + GAP, height, role: "img", "aria-label": `${all.length} blocks; the last IR column has the same as text` });
  drawing.append(element("svg:marker", arrow, element("svg:path", { d: "M0 0L8 4L0 8z" })));
  blocks.forEach((block, index) => {
    block.targets.forEach((target, position) => {
      if (!blocks[target]) return;
      const kind = `edge ${target <= index ? "back" : ""} ${position > 0 ? "otherwise" : ""}`;
      drawing.append(element("svg:path", { class: kind, d: route(block, blocks[target], blocks, target % 6), "marker-end": "url(#arrow)" }));
    });
  });
  const boxes = blocks.map(({ x, y, width, height, shown, lines }) => {
    const texts = shown.map((text, index) => element("svg:text", { x: x + 6, y: y + (index + 1) * ROW_HEIGHT - 2 }, text));
    const box = element("svg:g", {}, element("svg:rect", { x, y, width, height, rx: 4 }), ...texts);
    box.addEventListener("click", () => choose(lines[1].pc));
    return box;
  });
  drawing.append(...boxes);
  return {
    drawing,
    notice: `${all.length > blocks.length ? `the first ${blocks.length} of ${all.length} blocks; ` : ""}blue edges close loops, and dashed ones are “else”`,
    light: (pc) => boxes.forEach((box, index) => box.classList.toggle("chosen", blocks[index].lines.some((line) => line.pc === pc))),
  };
}
