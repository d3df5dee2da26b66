// The controls that hold the work.

import { byId } from "./dom";
import { Editor, type Listeners } from "./editor";
import { BLANK, isSeed, LANGUAGES, type Work } from "./work";

const SWITCHES = ["escapes", "hash", "compiles"] as const;
const VALUES = ["language", "input", "cells", "eof", "badNumber", "seed", "maxMemory", "maxOutput"] as const;

const control = (key: keyof Work) => byId<HTMLInputElement>(key);

export class Form {
  readonly name: Editor;
  readonly text: Editor;
  /** The flags that each language takes, once our crate has said. */
  private flags: Record<string, string[]> = {};

  constructor(listeners: Listeners) {
    this.name = new Editor("name", byId("name"), "The file's name, which is the program", listeners);
    this.text = new Editor("text", byId("text"), "Type here, or drop a file", listeners);
    control("language").append(...Object.entries(LANGUAGES).map(([value, title]) => new Option(title, value)));
    for (const key of [...SWITCHES, ...VALUES]) control(key).addEventListener("input", listeners.edited);
    control("language").addEventListener("input", () => {
      // One language's cells would be a surprise in another.
      control("cells").value = "";
      // A binary cannot be typed without them.
      if (control("language").value === "sbin") control("escapes").checked = true;
      this.arrange();
      listeners.edited();
    });
    control("seed").addEventListener("input", () => this.arrange());
  }

  get editors(): Editor[] {
    return [this.name, this.text];
  }

  get work(): Work {
    const work = { ...BLANK, name: this.name.text, text: this.text.text };
    for (const key of SWITCHES) work[key] = control(key).checked;
    for (const key of VALUES) work[key] = control(key).value;
    return work;
  }

  set work(work: Work) {
    this.name.text = work.name;
    this.text.text = work.text;
    for (const key of SWITCHES) control(key).checked = work[key];
    for (const key of VALUES) control(key).value = work[key];
    this.arrange();
  }

  learnFlags(flags: Record<string, string[]>): void {
    this.flags = flags;
    this.arrange();
  }

  /** Shows only what the language has. */
  private arrange(): void {
    const language = control("language").value;
    byId("name-section").hidden = language !== "pxem";
    byId("text-label").textContent = language === "pxem" ? "Contents" : "Program";
    document.body.dataset.language = language;
    for (const option of document.querySelectorAll<HTMLElement>("[data-flag]")) {
      option.hidden = !this.flags[language]?.includes(option.dataset.flag ?? "");
    }

    const isBrainfuck = language === "brainfuck";
    const cells = byId<HTMLSelectElement>("cells");
    for (const option of cells.options) {
      if (option.value === "") option.text = isBrainfuck ? "8 bits" : "32 bits";
      else option.hidden = option.disabled = option.value === "8" || (!isBrainfuck && option.value !== "big");
    }
    if (cells.selectedOptions[0]?.disabled) cells.value = "";
    const seed = control("seed");
    seed.setCustomValidity(isSeed(seed.value) ? "" : "A seed is a whole number from 0 to 18446744073709551615.");
  }
}
