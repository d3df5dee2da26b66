// Drawing a machine's state.

import { byId, element } from "./dom";
import type { Part, Stop } from "./protocol";

function drawCells(cells: string[], marked: number | null): HTMLElement {
  if (cells.length === 0) return element("dd", "", "empty");
  const box = (cell: string, index: number) => element("li", index === marked ? "marked" : "", cell);
  return element("dd", "", element("ol", "cells", ...cells.map(box)));
}

/** Each digit is a sticker of the cube. */
function drawPicture(lines: string[]): HTMLElement {
  const sticker = (digit: string) => element("span", /\d/.test(digit) ? `sticker colour-${digit}` : "sticker", digit);
  return element("dd", "picture", ...lines.map((line) => element("div", "", ...Array.from(line, sticker))));
}

function drawPart(part: Part): HTMLElement[] {
  const name = element("dt", "", part.name);
  if ("cells" in part) return [name, drawCells(part.cells, part.marked)];
  return [name, "lines" in part ? drawPicture(part.lines) : element("dd", "", part.value)];
}

/** `null` hides it. */
export function drawMachine(stop: Stop | null): void {
  byId("machine").hidden = stop === null;
  const callers = (stop?.callers ?? []).map((value) => ({ name: "called from", value }));
  byId("parts").replaceChildren(...[...(stop?.parts ?? []), ...callers].flatMap(drawPart));
}
