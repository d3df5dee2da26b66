// Breakpoints in an editor: a dot in the margin, and a bar before the command, since a line may have many.

import { type EditorState, type Extension, RangeSet, StateEffect, StateField } from "@codemirror/state";
import { type BlockInfo, Decoration, EditorView, GutterMarker, gutter, lineNumbers } from "@codemirror/view";

const toggled = StateEffect.define<number[]>();
const moved = StateEffect.define<number[]>();

const positions = StateField.define<number[]>({
  create: () => [],
  update(before, change) {
    const replaced = change.effects.find((effect) => effect.is(toggled) || effect.is(moved));
    if (!replaced && !change.docChanged) return before;
    const after: number[] = replaced?.value ?? before.map((position) => change.changes.mapPos(position, 1));
    return [...new Set(after)].sort((a, b) => a - b);
  },
});

class Dot extends GutterMarker {
  override toDOM(): Node {
    return document.createTextNode("●");
  }
}

const dot = new Dot();
const bar = Decoration.mark({ class: "breakpoint" });

export function breakpointsIn(state: EditorState): number[] {
  return state.field(positions);
}

/** Removes the breakpoints from `from` to `to`, or if there are none, sets one at `from`. */
export function toggleBreakpoint(view: EditorView, from: number, to: number): void {
  const all = breakpointsIn(view.state);
  const others = all.filter((position) => position < from || position > to);
  view.dispatch({ effects: toggled.of(others.length < all.length ? others : [...all, from]) });
}

/** It does not count as a change by the user. */
export function moveBreakpoints(view: EditorView, to: number[]): void {
  view.dispatch({ effects: moved.of(to) });
}

export function margin(changed: () => void): Extension {
  const domEventHandlers = {
    mousedown(view: EditorView, line: BlockInfo) {
      toggleBreakpoint(view, line.from, line.to);
      return true;
    },
  };
  const dots = ({ state }: EditorView) => {
    const lines = new Set(breakpointsIn(state).map((position) => state.doc.lineAt(position).from));
    return RangeSet.of([...lines].map((start) => dot.range(start)));
  };
  const bars = (state: EditorState) => {
    const inText = breakpointsIn(state).filter((position) => position < state.doc.lineAt(position).to);
    return Decoration.set(inText.map((position) => bar.range(position, position + 1)));
  };
  return [
    positions,
    gutter({ class: "margin", markers: dots, initialSpacer: () => dot, renderEmptyElements: true, domEventHandlers }),
    lineNumbers({ domEventHandlers }),
    EditorView.decorations.compute([positions], bars),
    EditorView.updateListener.of(({ transactions }) => {
      if (transactions.some(({ effects }) => effects.some((effect) => effect.is(toggled)))) changed();
    }),
  ];
}
