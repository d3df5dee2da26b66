// Our crate as a WebAssembly module, with all that it imports. See ../src/lib.rs and src/runtime/browser.rs.

import type { Stream } from "./protocol";

const INPUT = 0;
const OUTPUT = 1;
const MESSAGES = 3;
/** What `install` gives for a module that the browser has refused. */
const REFUSED = 0;

interface Exports {
  memory: WebAssembly.Memory;
  __indirect_function_table: WebAssembly.Table;
  answer(requestLength: number, inputLength: number): void;
}

export type Ask = (request: object, input?: Uint8Array) => unknown;

/** `write` gets what programs write. */
export async function load(url: URL, write: (stream: Stream, bytes: Uint8Array) => void): Promise<Ask> {
  let request = new Uint8Array();
  let input: Uint8Array = new Uint8Array();
  let reply = "";
  const freeElements: number[] = [];
  // Memory that grows gets a new buffer, so no view is kept.
  const view = (address: number, length: number) => new Uint8Array(crate.memory.buffer, address, length);

  const imports = {
    seconds: () => performance.now() / 1000,
    random_bits: () => crypto.getRandomValues(new Uint32Array(1))[0],
    receive(channel: number, address: number) {
      const bytes = channel === INPUT ? input : request;
      view(address, bytes.length).set(bytes);
    },
    send(channel: number, address: number, length: number) {
      if (channel === MESSAGES) reply = new TextDecoder().decode(view(address, length));
      else write(channel === OUTPUT ? "output" : "errors", view(address, length).slice());
    },
    // A Worker may compile a module without waiting, so the program goes straight on in the new code.
    install(address: number, length: number): number {
      const table = crate.__indirect_function_table;
      try {
        const module = new WebAssembly.Module(view(address, length));
        const region = new WebAssembly.Instance(module, { pxem: { memory: crate.memory, table } });
        const index = freeElements.pop() ?? table.grow(1);
        table.set(index, region.exports.entry);
        return index;
      } catch (error) {
        console.error(error);
        return REFUSED;
      }
    },
    uninstall(index: number) {
      crate.__indirect_function_table.set(index, null);
      freeElements.push(index);
    },
  };

  // Streaming would need the server to know the type of a .wasm file, and not every server does.
  const response = await fetch(url);
  if (!response.ok) throw new Error(`the server has no ${url.pathname}`);
  const { instance } = await WebAssembly.instantiate(await response.arrayBuffer(), { pxem: imports });
  const crate = instance.exports as unknown as Exports;

  return (message, bytes = new Uint8Array()) => {
    request = new TextEncoder().encode(JSON.stringify(message));
    input = bytes;
    crate.answer(request.length, input.length);
    return JSON.parse(reply);
  };
}
