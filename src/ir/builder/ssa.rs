//! Labels and joins. This is where SSA form is constructed.
//!
//! A front end holds its state as a list of *slots*, each an IR value. An assignment emits nothing: it
//! only puts another value in a slot. So straight code is in SSA form by itself. Where paths meet, the
//! slots that may differ become block parameters. There are two ways to meet:
//!
//! - [`Builder::merge`] has all the paths at hand, so it sees which slots differ.
//! - A [`Label`] is made before all its jumps are known, as for a loop. The front end says which slots
//!   may change. It need not be exact, since canonicalising drops a parameter that never does.
//!
//! Here a loop has the slots `n` and `step`, and changes only `n`:
//!
//! ```text
//! the front end calls                      slots        the IR
//! label([(v0, Some(I32)), (v1, None)])     v0, v1
//! jump(label, slots)                                        jump b1(v0)
//! enter(label)                             v2, v1       b1(v2:i32):
//! binary(Add, v2, v1)                      v3, v1           v3:i32 = add v2, v1
//! jump(label, slots)                                        jump b1(v3)
//! ```
//!
//! The builder adds the I/O cursors to the slots itself, after the front end's.

use super::{Builder, Path};
use crate::ir::{BlockId, Cmp, Pointer, Range, Terminator, Type, Value};

/// A block that paths may jump to before or after it is translated.
#[derive(Clone)]
pub struct Label {
    block: BlockId,
    /// The front end's slots, and then the cursors.
    slots: Vec<Slot>,
}

/// What a slot holds at a label.
#[derive(Clone, Copy)]
struct Slot {
    value: Pointer,
    /// If not, every path must arrive with this very value.
    is_param: bool,
}

/// A path, and what its slots hold.
type Arrival = (Path, Vec<Pointer>);

/// The value in one slot of a path, where the cursors count as slots.
fn slot_at((path, slots): &Arrival, index: usize) -> Option<Pointer> {
    slots.iter().chain(path.cursors.iter().flatten()).copied().nth(index)
}

impl Builder {
    pub(super) fn with_cursors(&self, slots: &[Pointer]) -> Vec<Pointer> {
        slots.iter().chain(self.path.cursors.iter().flatten()).copied().collect()
    }

    /// A label whose slots are parameters of these types. One that has no type keeps its value.
    pub fn label(&mut self, slots: impl IntoIterator<Item = (Pointer, Option<Type>)>) -> Label {
        let cursors = self.path.cursors.into_iter().flatten().map(|cursor| (cursor, Some(Type::I64)));
        self.label_with(slots.into_iter().chain(cursors))
    }

    /// The same, for slots that include the cursors.
    fn label_with(&mut self, slots: impl Iterator<Item = (Pointer, Option<Type>)>) -> Label {
        let block = self.function.new_block();
        let slots = slots.map(|(value, ty)| match ty {
            Some(ty) => {
                let param = self.function.new_param(block, ty);
                self.facts.declare(ty);
                Slot { value: Value::Var(param).into(), is_param: true }
            }
            None => Slot { value, is_param: false },
        });
        Label { block, slots: slots.collect() }
    }

    /// Ends the path with a jump, which passes each slot that is a parameter of the label.
    pub fn jump(&mut self, label: &Label, slots: &[Pointer]) {
        let mut args = Vec::new();
        for (value, slot) in self.with_cursors(slots).into_iter().zip(&label.slots) {
            if slot.is_param {
                args.push(self.address(value));
            }
        }
        self.end_block(Terminator::Jump(label.block, args));
    }

    /// Starts the label's block, and returns its slots. Nothing that the last path assumed is kept.
    pub fn enter(&mut self, label: &Label) -> Vec<Pointer> {
        let mut slots: Vec<Pointer> = label.slots.iter().map(|slot| slot.value).collect();
        let mut path = Path::at(label.block);
        path.cursors = self.path.cursors;
        for cursor in path.cursors.iter_mut().flatten().rev() {
            *cursor = slots.pop().expect("cursors come last");
        }
        self.resume(path);
        slots
    }

    /// Joins paths, each with its slots, and carries on from there with what is true of them all.
    pub fn merge(&mut self, mut paths: Vec<Arrival>, types: &[Type]) -> Vec<Pointer> {
        if paths.len() == 1 {
            let (path, slots) = paths.remove(0);
            self.resume(path);
            return slots;
        }
        let label = self.label_for(&paths, types);

        // Lead each path to the label, and gather what they have in common.
        let mut checkpoint = paths[0].0.checkpoint;
        let mut output_room = usize::MAX;
        let mut ranges = vec![Range::EMPTY; types.len()];
        for (path, slots) in paths {
            if path.checkpoint != checkpoint {
                checkpoint = None;
            }
            output_room = output_room.min(path.output_room);
            self.resume(path);
            for (range, slot) in ranges.iter_mut().zip(&slots) {
                let on_this_path =
                    if slot.offset == 0 { self.range(slot.base) } else { Range::of(Type::I64) };
                *range = range.hull(on_this_path);
            }
            self.jump(&label, &slots);
        }

        let slots = self.enter(&label);
        for (slot, range) in slots.iter().zip(ranges) {
            self.narrow(slot.base, range);
        }
        self.path.checkpoint = checkpoint;
        self.path.output_room = output_room;
        slots
    }

    /// A label with a parameter for each slot that these paths disagree on.
    fn label_for(&mut self, paths: &[Arrival], types: &[Type]) -> Label {
        let slots = (0..).map_while(|index| {
            let first = slot_at(&paths[0], index)?;
            let varies = paths.iter().any(|path| slot_at(path, index) != Some(first));
            // The slots beyond the front end's are cursors.
            let ty = types.get(index).copied().unwrap_or(Type::I64);
            Some((first, varies.then_some(ty)))
        });
        self.label_with(slots)
    }

    /// Branches, and joins again with the value that either side gives. The second side is a slow path.
    pub fn usually(
        &mut self,
        (cmp, ty, a, b): (Cmp, Type, Value, Value),
        result: Type,
        usual: impl FnOnce(&mut Self) -> Value,
        rare: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        match self.decide(cmp, a, b) {
            Some(true) => return usual(self),
            Some(false) => return rare(self),
            None => {}
        }
        let before = self.capture();
        let otherwise = self.branch(cmp, ty, a, b);
        let usual_value = usual(self);
        let usual_path = self.suspend();

        self.resume(otherwise);
        self.mark_cold();
        let rare_value = rare(self);
        let rare_path = self.suspend();

        let sides = vec![(usual_path, vec![usual_value.into()]), (rare_path, vec![rare_value.into()])];
        let value = self.merge(sides, &[result])[0].base;
        // A join forgets all assumptions, but those from before the branch still hold.
        for (var, range) in before.assumptions {
            self.narrow(var.into(), range);
        }
        value
    }
}
