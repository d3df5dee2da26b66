// The page: it joins the form, the analyser and the execution, and brings work in and out.

import { Analyser } from "./analysis";
import { byId } from "./dom";
import { EXAMPLES, HELLO } from "./examples";
import { Execution, MOVES } from "./execution";
import { exactText, MAX_FILE, workFromFile } from "./files";
import { Form } from "./form";
import { BadLink, fromFragment, toFragment } from "./link";
import { restore, save } from "./storage";
import { BLANK, sourceOf, type Work } from "./work";

const form = new Form({ edited, breakpointsChanged: () => execution.breakpointsChanged() });
const execution = new Execution(form);
const analyser = new Analyser(form, fail);
let isSaved = true;
/** It is kept here too, since it may be too large for the browser to store. */
let replaced = restore("replaced");

function tell(message: string): void {
  byId("notice").textContent = message;
}

function fail(error: unknown): void {
  if (error instanceof BadLink) tell(error.message);
  else if (location.protocol === "file:") tell("This page must be opened through a web server.");
  else tell(`Something has gone wrong: ${error}`);
}

function keep(): void {
  isSaved = save("current", form.work);
  if (!isSaved) tell("The browser has no room to keep this work, so a reload would lose it.");
}

function edited(): void {
  tell("");
  byId("copied").hidden = true;
  // The same example can then be chosen again.
  byId<HTMLSelectElement>("examples").selectedIndex = 0;
  keep();
  execution.outdate();
  analyser.refresh();
}

function isExample(work: Work): boolean {
  return EXAMPLES.some(([, example]) => JSON.stringify({ ...BLANK, ...example }) === JSON.stringify(work));
}

/** What it replaces can be had back, unless that is only an example. */
function open(work: Partial<Work>, message: string): void {
  const old = form.work;
  const fresh = { ...BLANK, ...work };
  if (JSON.stringify(old) !== JSON.stringify(fresh) && !isExample(old)) {
    replaced = old;
    save("replaced", old);
    byId("undo").hidden = false;
  }
  form.work = fresh;
  execution.reset();
  tell(message);
  keep();
  analyser.refresh();
}

async function openLink(): Promise<void> {
  const fragment = location.hash.slice(1);
  if (!fragment) return;
  // With the fragment left in place, a reload would open it again over any edits.
  history.replaceState(null, "", location.pathname + location.search);
  open(await fromFragment(fragment), "This program came from a link. It runs only when you ask.");
}

async function openFile(file: File | undefined): Promise<void> {
  if (!file) return;
  if (file.size > MAX_FILE) return tell("That file is larger than 4 MiB. The `pxem` command can run it.");
  const language = await analyser.client.ask("recognise", { file: file.name });
  const bytes = new Uint8Array(await file.arrayBuffer());
  const work = workFromFile(language, file.name, bytes);
  const isAltered = work.text?.includes("\ufffd") && exactText(bytes) === null;
  const warning = isAltered ? ", which is not all text. The bytes that are not have been replaced." : "";
  open({ ...work, input: form.work.input }, `Opened ${file.name}${warning}`);
}

/** The text is shown too, since a page that is not served securely has no clipboard. */
async function copy(text: string, what: string): Promise<void> {
  const box = byId<HTMLTextAreaElement>("copied");
  box.value = text;
  box.hidden = false;
  try {
    await navigator.clipboard.writeText(text);
    tell(`The ${what} is copied.`);
  } catch {
    box.select();
    tell(`Copy the ${what} from here.`);
  }
}

async function copyLink(): Promise<void> {
  const address = new URL(location.href);
  address.hash = await toFragment(form.work);
  await copy(address.href, "link");
}

async function copyAnswer(): Promise<void> {
  const { answer, explanation } = await analyser.client.ask("explain", { source: sourceOf(form.work) });
  if (answer) await copy(answer, "answer");
  else tell(explanation);
}

function toggleBreakpoint(): void {
  const inName = form.name.hasFocus || (form.work.language === "pxem" && !form.text.text);
  (inName ? form.name : form.text).toggleBreakpointAtCursor();
}

const ACTIONS: Record<string, () => unknown> = {
  run: () => execution.run(),
  stop: () => execution.stop(),
  ...Object.fromEntries(MOVES.map((move) => [move, () => execution.move(move)])),
  breakpoint: toggleBreakpoint,
  link: copyLink,
  answer: copyAnswer,
  choose: () => byId("file").click(),
  undo: () => open(replaced ?? BLANK, "Your earlier work is back."),
};

async function act(id: string): Promise<void> {
  await ACTIONS[id]?.();
}

/** Each button names its own keys. */
function pressKey(event: KeyboardEvent): void {
  const modifiers = `${event.ctrlKey || event.metaKey ? "Control+" : ""}${event.shiftKey ? "Shift+" : ""}`;
  const buttons = [...document.querySelectorAll("[aria-keyshortcuts]")];
  const button = buttons.find((it) => it.getAttribute("aria-keyshortcuts") === modifiers + event.key);
  if (!button || event.altKey || button.ariaDisabled === "true") return;
  event.preventDefault();
  event.stopPropagation();
  act(button.id).catch(fail);
}

for (const id of Object.keys(ACTIONS)) byId(id).addEventListener("click", () => act(id).catch(fail));
// The editor keeps the focus, so that it is known which one is meant.
byId("breakpoint").addEventListener("mousedown", (event) => event.preventDefault());
addEventListener("keydown", pressKey, { capture: true });
addEventListener("hashchange", () => openLink().catch(fail));
addEventListener("beforeunload", (event) => isSaved || event.preventDefault());
addEventListener("dragover", (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer?.files.length) return;
  event.preventDefault();
  openFile(event.dataTransfer.files[0]).catch(fail);
});

const chooser = byId<HTMLInputElement>("file");
chooser.addEventListener("change", () => {
  openFile(chooser.files?.[0]).catch(fail);
  chooser.value = "";
});

const examples = byId<HTMLSelectElement>("examples");
examples.append(...EXAMPLES.map(([title]) => new Option(title)));
examples.addEventListener("change", () => {
  const [, work] = EXAMPLES[examples.selectedIndex - 1] ?? [];
  if (work) open(work, "");
});

form.work = restore("current") ?? { ...BLANK, ...HELLO };
byId("undo").hidden = replaced === null;
execution.reset();
analyser.client.ask("languages", {}).then((flags) => form.learnFlags(flags), fail);
analyser.refresh();
openLink().catch(fail);
