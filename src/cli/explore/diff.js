// @ts-check
// What a pass changed.

/** @typedef {{text: string, pc: number, change?: "added" | "removed"}} Line */

/**
 * Matches equal lines in order, in linear time. Blocks are renumbered after most passes, so their
 * numbers do not count. A line that was removed follows the one that it used to follow.
 * @param {Line[]} before
 * @param {Line[]} after
 * @returns {Line[]}
 */
function markChanges(before, after) {
  /** @type {(line: Line) => string} */
  const key = (line) => `${line.pc} ${line.text.replace(/\bb\d+/g, "b")}`;
  /** @type {Map<string, number[]>} */
  const positions = new Map();
  for (let index = before.length - 1; index >= 0; index--) {
    const alike = positions.get(key(before[index])) ?? [];
    alike.push(index);
    positions.set(key(before[index]), alike);
  }
  const partners = after.map((line) => positions.get(key(line))?.pop());
  const kept = new Set(partners);
  /** @type {Line[]} */
  const marked = [];
  /** @type {(from: number) => void} */
  const addRemoved = (from) => {
    for (let index = from; index < before.length && !kept.has(index); index++) marked.push({ ...before[index], change: "removed" });
  };
  addRemoved(0);
  partners.forEach((partner, index) => {
    marked.push(partner === undefined ? { ...after[index], change: "added" } : after[index]);
    if (partner !== undefined) addRemoved(partner + 1);
  });
  return marked;
}
