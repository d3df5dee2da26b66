// Links. The fragment is `v1.` and then the work as JSON, in UTF-8, compressed as zlib does, in URL-safe Base64.
// Fields that have their default are left out. People keep links, so every version must go on opening.

import { BLANK, validate, type Work } from "./work";

const PREFIX = "v1.";
/** Browsers take longer addresses than this, but little else does. */
const MAX_FRAGMENT = 200_000;
/** A short fragment can expand a thousand times. */
const MAX_JSON = 4 << 20;

/** Its message is for the user. */
export class BadLink extends Error {}

async function transform(bytes: Uint8Array<ArrayBuffer>, stream: CompressionStream, tooLarge: string) {
  const reader = new Blob([bytes]).stream().pipeThrough(stream).getReader();
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  let length = 0;
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    length += chunk.value.length;
    if (length > MAX_JSON) throw new BadLink(tooLarge);
    chunks.push(chunk.value);
  }
  return new Uint8Array(await new Blob(chunks).arrayBuffer());
}

export async function toFragment(work: Work): Promise<string> {
  const tooLarge = "This program and its input are too large for a link.";
  const changed = Object.entries(work).filter(([key, value]) => value !== BLANK[key as keyof Work]);
  const json = new TextEncoder().encode(JSON.stringify(Object.fromEntries(changed)));
  if (json.length > MAX_JSON) throw new BadLink(tooLarge);
  const packed = await transform(json, new CompressionStream("deflate"), tooLarge);
  const base64 = btoa(Array.from(packed, (byte) => String.fromCharCode(byte)).join(""));
  const fragment = PREFIX + base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  if (fragment.length > MAX_FRAGMENT) throw new BadLink(tooLarge);
  return fragment;
}

export async function fromFragment(fragment: string): Promise<Work> {
  const tooLarge = "This link is too large to open.";
  const damaged = new BadLink("This link is damaged. It may have been cut short when it was copied.");
  if (fragment.length > MAX_FRAGMENT) throw new BadLink(tooLarge);
  if (!fragment.startsWith(PREFIX)) {
    throw /^v\d+\./.test(fragment) ? new BadLink("This link needs a newer playground.") : damaged;
  }
  let work: Work | null;
  try {
    const base64 = fragment.slice(PREFIX.length).replaceAll("-", "+").replaceAll("_", "/");
    const packed = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
    const json = await transform(packed, new DecompressionStream("deflate"), tooLarge);
    work = validate(JSON.parse(new TextDecoder().decode(json)));
  } catch (error) {
    throw error instanceof BadLink ? error : damaged;
  }
  if (!work) throw damaged;
  return work;
}
