// Keeping the work across a reload. Each tab has its own copy, and a new tab starts from the latest of any.

import { validate, type Work } from "./work";

/** `replaced` is what the last link, example or file took the place of. */
type Slot = "current" | "replaced";

const key = (slot: Slot) => `pxem.v1.${slot}`;

/** Returns whether it was kept. A browser may refuse storage, or have too little. */
export function save(slot: Slot, work: Work): boolean {
  try {
    const json = JSON.stringify(work);
    sessionStorage.setItem(key(slot), json);
    localStorage.setItem(key(slot), json);
    return true;
  } catch {
    return false;
  }
}

export function restore(slot: Slot): Work | null {
  try {
    return validate(JSON.parse(sessionStorage.getItem(key(slot)) ?? localStorage.getItem(key(slot)) ?? "null"));
  } catch {
    return null;
  }
}
