//! The template tier: native code at once, from a few fixed instructions for each op.
//!
//! A program is divided into chunks. The interpreter runs a chunk until that has taken about as long as
//! writing its templates will. The language then writes a [`Piece`] of code for it, in one pass.
//!
//! Template code keeps the machine's state in fixed registers, and has only the usual case of each op.
//! For anything else it puts the state back and leaves the op to the interpreter, so it never reports an
//! error itself. Pieces find each other through a table with the address of each label.
//!
//! A piece is one block of executable memory, laid out so that the usual path runs straight on:
//!
//! ```text
//!   hot section    the templates, op after op                     written by the language, through `piece.rs`
//!   cold section   each rare path, which mostly names its spot
//!                    and jumps to a way out
//!                  the entrance, and the shared ways out          written by `border.rs`
//! ```
//!
//! In a language with one [mode](Spot), a chunk has one piece. With more, a piece holds only the spots that its
//! first one leads to, so a chunk gets another piece when some other spot has become warm.

mod border;
mod need;
mod piece;

use std::ops::Range;

pub use need::Need;
pub use piece::Piece;
use piece::table_index;
use rustc_hash::FxHashMap;

use super::{Observer, Profile, policy};
use crate::backend::template::{Assembler, HAS_ASSEMBLER, Instructions, Label};
use crate::backend::{NativeCode, Unavailable};
use crate::ir::dump::Dumps;
use crate::runtime::{Door, Spot, Stop, zeroed};
use crate::{Engine, Options, Pass};

/// A machine that has templates for its ops.
///
/// # Safety
///
/// The templates are run unchecked. They must test each address, so that they stay within what
/// [`Frontend::export_state`](super::Frontend::export_state) describes.
#[allow(unsafe_code)]
pub unsafe trait Templated {
    /// How many [modes](Spot) template code is written for.
    const MODES: u8 = 1;

    /// Writes the code of the piece's chunk. With more than one mode, it writes only what `start` leads to.
    fn write_templates(&self, piece: &mut Piece<'_>, start: Spot);
    /// Moves the state from the context to its registers. It jumps to `refuse` if templates cannot run on that.
    fn load_state(&self, asm: &mut Assembler, refuse: Label);
    /// Moves it back. It must leave the temporary register alone.
    fn store_state(&self, asm: &mut Assembler);
}

#[derive(Clone, Copy, Default)]
struct Chunk {
    /// The steps that the interpreter has still to take in it before it gets code, or more code.
    steps_left: i64,
    has_code: bool,
    /// It needs no warming up.
    is_due_at_once: bool,
}

/// All the template code of one program.
pub struct Templates {
    ops: usize,
    modes: usize,
    chunks: Vec<Chunk>,
    /// See [`Tables`](crate::runtime::header::Tables). Both are empty until there is code.
    addresses: Vec<usize>,
    doors: Vec<usize>,
    /// What `doors` points to.
    open_doors: FxHashMap<usize, Box<Door>>,
    pieces: Vec<NativeCode>,
    /// The addresses of each piece's hot section.
    hot_sections: Vec<Range<usize>>,
    /// The code of every door to a template. It loads the state, and jumps to the door's entry.
    entrance: usize,
    assembler: Assembler,
}

/// Watches code that has no templates yet. It pauses in a chunk that has some, or is due for them.
pub(super) struct WarmUp<'a> {
    chunks: &'a mut [Chunk],
    profile: &'a mut Profile,
    /// The step and the chunk of the last arrival.
    last_step: u64,
    last_chunk: usize,
}

impl Observer for WarmUp<'_> {
    #[inline(always)]
    fn arrive(&mut self, pc: usize, repeat: bool, step: u64) -> bool {
        // The steps since the last arrival are put down to the chunk that they started in.
        self.chunks[self.last_chunk].steps_left -= (step - self.last_step) as i64;
        self.last_step = step;
        self.last_chunk = pc / policy::CHUNK;
        let chunk = self.chunks[self.last_chunk];
        let needs_attention = self.profile.count(pc, repeat);
        let is_due =
            || chunk.steps_left <= 0 && self.profile.has_counted(pc, repeat, policy::WARM_UP_ARRIVALS);
        needs_attention || chunk.has_code || chunk.is_due_at_once || is_due()
    }

    #[inline(always)]
    fn note(&mut self, pc: usize, bits: u8) {
        self.profile.note(pc, bits);
    }
}

impl Templates {
    /// `None` if the interpreter is to be the first tier.
    pub(super) fn new<T: Templated>(ops: usize, options: &Options) -> Option<Self> {
        let is_wanted = options.engine == Engine::Template || options.runs(Pass::Template);
        let modes = usize::from(T::MODES);
        // Template code reaches its tables with offsets of 32 bits.
        let is_in_reach = i32::try_from(ops * modes * size_of::<usize>()).is_ok();
        if !(HAS_ASSEMBLER && is_wanted && is_in_reach) {
            return None;
        }
        let mut templates = Self {
            ops,
            modes,
            chunks: vec![Chunk::default(); ops.div_ceil(policy::CHUNK)],
            addresses: Vec::new(),
            doors: Vec::new(),
            open_doors: FxHashMap::default(),
            pieces: Vec::new(),
            hot_sections: Vec::new(),
            entrance: 0,
            assembler: Assembler::default(),
        };
        for pc in (0..ops).step_by(policy::CHUNK) {
            templates.cool(pc);
            // On its own, the tier shows what it does even with a short program.
            let is_shown = options.engine == Engine::Template && pc == 0;
            templates.chunks[pc / policy::CHUNK].is_due_at_once = options.hot_threshold.is_some() || is_shown;
        }
        Some(templates)
    }

    fn chunk_around(&self, pc: usize) -> Range<usize> {
        let start = pc - pc % policy::CHUNK;
        start..self.ops.min(start + policy::CHUNK)
    }

    /// For want of memory, the chunk around `pc` must warm up before it is tried again.
    pub(super) fn postpone(&mut self, pc: usize) {
        self.cool(pc);
        self.chunks[pc / policy::CHUNK].is_due_at_once = false;
    }

    /// Has the chunk around `pc` warm up anew.
    fn cool(&mut self, pc: usize) {
        let steps = policy::WARM_UP_STEPS + policy::WARM_UP_STEPS_PER_OP * self.chunk_around(pc).len() as u64;
        self.chunks[pc / policy::CHUNK].steps_left = steps as i64;
    }

    pub(super) fn has_code_around(&self, pc: usize) -> bool {
        self.chunks[pc / policy::CHUNK].has_code
    }

    /// Counts steps that the interpreter has taken for want of a template at `pc`.
    pub(super) fn warm(&mut self, pc: usize, steps: u64) {
        self.chunks[pc / policy::CHUNK].steps_left -= steps as i64;
    }

    pub(super) fn warm_up<'a>(&'a mut self, profile: &'a mut Profile, pc: usize, step: u64) -> WarmUp<'a> {
        WarmUp { chunks: &mut self.chunks, profile, last_step: step, last_chunk: pc / policy::CHUNK }
    }

    /// Whether to write a piece for a spot that has no template.
    pub(super) fn is_due(&self, spot: Spot, profile: &Profile) -> bool {
        let chunk = self.chunks[spot.pc() / policy::CHUNK];
        let is_complete = chunk.has_code && self.modes == 1;
        let is_warm =
            || chunk.steps_left <= 0 && profile.total_arrivals(spot.pc()) >= policy::WARM_UP_ARRIVALS;
        !is_complete && (chunk.is_due_at_once || is_warm())
    }

    /// `None` if the spot has no template.
    #[inline]
    pub(super) fn door_to(&self, spot: Spot) -> Option<Door> {
        let entry = *self.addresses.get(table_index(spot, self.ops))?;
        (entry != 0).then_some(Door { code: self.entrance, entry, exits: 0, region: Door::TEMPLATE, spot })
    }

    /// The op of the last label before an address, if a hot section holds that. A cold one has no labels.
    pub(super) fn op_at(&self, address: usize) -> Option<usize> {
        let section = self.hot_sections.iter().find(|section| section.contains(&address))?;
        let before = section.start..=address;
        let labels = self.addresses.iter().enumerate().filter(|(_, label)| before.contains(label));
        labels.max_by_key(|&(_, label)| label).map(|(index, _)| index % self.ops)
    }

    /// Of the table of doors, for template code to read.
    #[inline]
    pub(super) fn doors_address(&self) -> usize {
        self.doors.as_ptr().expose_provenance()
    }

    /// Of the table with the address of each label, likewise.
    #[inline]
    pub(super) fn labels_address(&self) -> usize {
        self.addresses.as_ptr().expose_provenance()
    }

    /// Makes the tables, which only a program that gets template code needs.
    pub(super) fn prepare(&mut self) -> Result<(), Stop> {
        if self.addresses.is_empty() {
            self.doors = zeroed(self.ops)?;
            self.addresses = zeroed(self.ops * self.modes)?;
        }
        Ok(())
    }

    /// Writes a piece for a spot that has no template. `title` names it by its first op.
    pub(super) fn write<T: Templated>(
        &mut self,
        machine: &T,
        spot: Spot,
        profile: &mut Profile,
        polls: bool,
        title: impl FnOnce(usize) -> String,
        dumps: &mut Dumps,
    ) -> Result<&NativeCode, Unavailable> {
        let ops = self.chunk_around(spot.pc());
        let title = title(if T::MODES == 1 { ops.start } else { spot.pc() });
        let settings = piece::Settings { polls, locates: dumps.wants_any(), modes: self.modes };
        let mut piece = Piece::new(&mut self.assembler, ops, profile, &self.addresses, settings);
        machine.write_templates(&mut piece, spot);
        let labels = piece.finish_labels();
        let entrance = piece.rarely(|piece| border::write(piece.asm, machine, piece.ways_out));

        // Make it executable, and enter its labels in the table, where other pieces will find them.
        let buffer = self.assembler.buffer();
        let code = buffer.finish::<Assembler>(title, dumps)?;
        let start = code.addresses().start;
        self.hot_sections.push(start..start + buffer.hot_size());
        self.entrance = start + buffer.offset_of(entrance);
        for (spot, label) in labels {
            self.addresses[table_index(spot, self.ops)] = start + buffer.offset_of(label);
        }
        self.chunks[spot.pc() / policy::CHUNK].has_code = true;
        self.cool(spot.pc());
        Ok(self.pieces.push_mut(code))
    }

    /// From now on, template code that arrives at the door's spot while that is armed goes through the door.
    pub(super) fn open(&mut self, door: Door) {
        let pc = door.spot.pc();
        if let Some(slot) = self.doors.get_mut(pc) {
            let kept = self.open_doors.entry(pc).or_default();
            **kept = door;
            *slot = (&raw const **kept).expose_provenance();
        }
    }

    /// Has template code return to Rust where it would have gone through one of these doors.
    pub(super) fn close(&mut self, is_unwanted: impl Fn(&Door) -> bool) {
        for (pc, _) in self.open_doors.extract_if(|_, door| is_unwanted(door)) {
            self.doors[pc] = 0;
        }
    }
}
