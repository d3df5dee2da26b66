// The messages between the page, its Workers and src/web, which has the other half of each type.

export type Field = "name" | "text";

/** A stretch of one of the two editors. */
export interface Span {
  field: Field;
  from: number;
  to: number;
}

export interface Source {
  language: string;
  name: string;
  text: string;
  escapes: boolean;
  hash: boolean;
}

export interface Settings {
  interpret?: boolean;
  cells?: string;
  eof?: string;
  "bad-number"?: string;
  seed?: string;
  "max-memory"?: number;
  "max-output"?: number;
  "max-depth"?: number;
  timeout?: number;
  "hot-threshold"?: number;
}

export type Role = "plain" | "literal" | "control" | "io";

export interface Finding {
  severity: "error" | "warning" | "info";
  message: string;
  span: Span | null;
}

export interface Analysis {
  /** There are none if the program does not load, or is too large to colour. */
  commands: [Span, Role][] | null;
  findings: Finding[];
  size: string | null;
}

export interface Failure {
  report: string;
  status: number;
  span: Span | null;
}

export interface Outcome {
  failure: Failure | null;
  seconds: number;
  regions: number;
  /** Why nothing could be compiled. */
  fallback: string | null;
}

export type Part =
  | { name: string; value: string }
  | { name: string; cells: string[]; marked: number | null }
  | { name: string; lines: string[] };

/** Where the debugger has stopped. */
export interface Stop {
  failure: null;
  note: string | null;
  error: string | null;
  hasEnded: boolean;
  command: string | null;
  span: Span | null;
  parts: Part[];
  callers: string[];
  /** The bytes of output, and of errors, up to this point. */
  written: [number, number];
}

export type Move = "step" | "next" | "finish" | "continue" | "back";

/** For each kind of request, what it holds and what it is answered with. */
export interface Exchanges extends Record<Move, [object, Stop]> {
  languages: [object, Record<string, string[]>];
  recognise: [{ file: string }, string];
  analyse: [{ source: Source }, Analysis];
  explain: [{ source: Source }, { explanation: string; answer: string }];
  run: [{ source: Source; settings: Settings }, Outcome];
  debug: [{ source: Source; settings: Settings }, Stop | { failure: Failure }];
  breakpoints: [{ spans: Span[] }, (Span | null)[]];
}

export type ToWorker = { request: { kind: keyof Exchanges }; input: Uint8Array } | "interrupt";

export type Stream = "output" | "errors";

export type FromWorker = { stream: Stream; bytes: Uint8Array } | { reply: unknown } | { crash: string };
