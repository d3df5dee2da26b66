//! Deoptimisation: rebuilding the interpreter's state after a side exit.
//!
//! Optimised code keeps the program's values in the processor's registers and in native frames, where the
//! interpreter cannot find them. So when a guard fails, the code writes the values of its snapshot to the *log*
//! and returns. Each native caller does the same on the way out. `backend/exits.rs` describes one such record.
//!
//! Say that the region's root has called `f`, that `f` has `g` inlined into it, and that a guard fails in `g`:
//!
//! ```text
//!                   written by f           written by the root
//!   the log        [exit 7,  12,  40,      exit 2,  99]
//!                     |                      |
//!   their layouts     g: Word(0), 0          root: Word(0)
//!                     f: Word(1), Word(0)
//!
//!   the frames     g (12, 0)    f (40, 12)    root (99)
//! ```
//!
//! The machine is given those frames in reverse, as if the interpreter had made the calls itself. It is left
//! at the op of `g`'s snapshot, with `f` and the root waiting.

use smallvec::SmallVec;

use super::Frontend;
use crate::backend::{Exits, Resume, Saved};
use crate::ir::Frame;
use crate::runtime::{Ports, Stop};

/// Most exits have no more frames than this, and so allocate nothing.
const USUAL_FRAMES: usize = 4;

/// One of the interpreter's frames, as the log holds it.
struct LoggedFrame<'a> {
    frame: &'a Frame,
    /// Where each of its values is: among `words`, or a constant.
    saved: &'a [Saved],
    /// The log, from just after the exit's number in this frame's record.
    words: &'a [i64],
}

impl LoggedFrame<'_> {
    /// Appends the language's values, and then any I/O cursors.
    #[inline]
    fn read_into(&self, values: &mut Vec<i64>) {
        let places = self.saved.iter().zip(&self.frame.offsets);
        values.extend(places.map(|(saved, &offset)| saved.read(self.words, offset)));
    }
}

/// Brings the machine up to date from the log. `values` is scratch space.
#[inline]
pub fn deoptimise<'io, F: Frontend<'io>>(
    machine: &mut F,
    ports: &mut Ports,
    exits: &Exits,
    mut log: &[i64],
    values: &mut Vec<i64>,
) -> Result<(), Stop> {
    // Cut the log into frames, the innermost first. A record's exit says how long the record is.
    let mut frames = SmallVec::<[LoggedFrame<'_>; USUAL_FRAMES]>::new();
    while let [site, words @ ..] = log
        && let Resume::Log(layout) = exits.sites[*site as usize].resume
    {
        let layout = &exits.layouts[layout];
        for (frame, saved) in &layout.frames {
            frames.push(LoggedFrame { frame, saved, words });
        }
        log = &words[layout.words..];
    }
    let innermost = frames[0].frame;
    let callers = &frames[1..];

    // The cursors are restored first, so that no output is lost if the rest runs out of memory.
    values.clear();
    frames[0].read_into(values);
    restore_cursors(ports, innermost, &values[innermost.values()..]);
    machine.io().import(ports);

    // Then come the callers, from the outermost in. Their values are read in behind the innermost frame's.
    let kept = values.len();
    for caller in callers.iter().rev() {
        values.truncate(kept);
        caller.read_into(values);
        restore_frame(machine, caller.frame, &values[kept..])?;
    }
    restore_frame(machine, innermost, values)
}

/// A cursor that the frame does not hold is up to date in the ports already.
#[inline]
fn restore_cursors(ports: &mut Ports, frame: &Frame, addresses: &[i64]) {
    let [holds_input, holds_output] = frame.cursors;
    let mut addresses = addresses.iter();
    if holds_input && let Some(&address) = addresses.next() {
        ports.input = ports.input.with_addr(address as usize);
    }
    if holds_output && let Some(&address) = addresses.next() {
        ports.output = ports.output.with_addr(address as usize);
    }
}

#[inline]
fn restore_frame<'io, F: Frontend<'io>>(machine: &mut F, frame: &Frame, values: &[i64]) -> Result<(), Stop> {
    machine.jump(frame.pc);
    machine.restore(frame, &values[..frame.values()])
}
