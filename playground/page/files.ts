// Turning a file into work. Editors hold text, so bytes that are no text are spelled with escapes.

import type { Work } from "./work";

/** The command takes more, but an editor would crawl. */
export const MAX_FILE = 4 << 20;

const BACKSLASH = 0x5c;
const NEWLINE = 0x0a;

function withEscapes(bytes: Uint8Array): string {
  const spell = (byte: number) => {
    if (byte === BACKSLASH) return "\\\\";
    const isPrintable = byte === NEWLINE || (byte >= 0x20 && byte < 0x7f);
    return isPrintable ? String.fromCharCode(byte) : `\\x${byte.toString(16).padStart(2, "0")}`;
  };
  return Array.from(bytes, spell).join("");
}

/** `null` unless they are UTF-8. */
export function exactText(bytes: Uint8Array): string | null {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return null;
  }
}

function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  return first === 0xfe && second === 0xff ? "utf-16be" : "utf-8";
}

/** A Pxem file's name is its program. */
export function workFromFile(language: string, name: string, bytes: Uint8Array): Partial<Work> {
  if (language === "sbin") return { language, text: withEscapes(bytes), escapes: true };
  if (language === "pxem") {
    const text = exactText(bytes);
    if (text !== null) return { language, name, text };
    return { language, name: withEscapes(new TextEncoder().encode(name)), text: withEscapes(bytes), escapes: true };
  }
  const encoding = encodingOf(bytes);
  if (language === "listing" && encoding === "utf-8" && exactText(bytes) === null) {
    // Tabs and line endings are a listing's syntax, so they stay as they are.
    const text = withEscapes(bytes).replace(/\\\\|\\x09|\\x0d/g, (it) => ({ "\\x09": "\t", "\\x0d": "\r" })[it] ?? it);
    return { language, text, escapes: true };
  }
  return { language, text: new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n") };
}
