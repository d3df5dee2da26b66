// All that the user has entered. Links and the browser's storage hold it, so a field never changes its meaning.

import type { Settings, Source } from "./protocol";

export const LANGUAGES: Record<string, string> = {
  pxem: "Pxem",
  listing: "Pxem listing",
  pixiedust: "Pixiedust",
  sasm: "Sesos assembly",
  sbin: "Sesos binary",
  brainfuck: "brainfuck",
  silos: "S.I.L.O.S",
  fourier: "Fourier",
  cubically: "Cubically",
  woefully: "Woefully",
};

const KIB = 1024;
const SIZES: Record<string, number> = {
  "64K": 64 * KIB,
  "1M": KIB ** 2,
  "16M": 16 * KIB ** 2,
  "256M": 256 * KIB ** 2,
  "1G": KIB ** 3,
};
const MAX_SEED = 2n ** 64n - 1n;

/** The values that each choice may have. An empty `cells` is the language's default. */
const CHOICES: Partial<Record<keyof Work, string[]>> = {
  language: Object.keys(LANGUAGES),
  cells: ["", "8", "16", "32", "big"],
  eof: ["zero", "keep", "minus-one"],
  badNumber: ["error", "zero"],
  maxMemory: ["16M", "256M", "1G"],
  maxOutput: ["64K", "1M", "16M"],
};

export const BLANK = {
  language: "pxem",
  name: "",
  text: "",
  input: "",
  escapes: false,
  hash: false,
  compiles: true,
  cells: "",
  eof: "zero",
  badNumber: "error",
  seed: "",
  maxMemory: "256M",
  maxOutput: "1M",
};

export type Work = typeof BLANK;

export function isSeed(text: string): boolean {
  return /^\d{0,20}$/.test(text) && BigInt(text) <= MAX_SEED;
}

/** Takes data from outside. A missing field has its default, and anything else that is wrong gives `null`. */
export function validate(data: unknown): Work | null {
  if (typeof data !== "object" || data === null || Array.isArray(data)) return null;
  const given = data as Record<string, unknown>;
  const work: Record<string, unknown> = {};
  for (const [key, blank] of Object.entries(BLANK)) {
    const value = given[key] ?? blank;
    const choices = CHOICES[key as keyof Work];
    if (typeof value !== typeof blank || (choices && !choices.includes(value as string))) return null;
    work[key] = value;
  }
  return work as Work;
}

export function sourceOf({ language, name, text, escapes, hash }: Work): Source {
  // Half a surrogate pair has no UTF-8.
  return { language, name: name.toWellFormed(), text: text.toWellFormed(), escapes, hash };
}

export function settingsOf(work: Work): Settings {
  return {
    interpret: !work.compiles,
    cells: work.cells,
    eof: work.eof,
    "bad-number": work.badNumber,
    seed: work.seed,
    "max-memory": SIZES[work.maxMemory],
    "max-output": SIZES[work.maxOutput],
  };
}
