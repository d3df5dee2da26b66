//! What a language supplies: its code's translation to IR, and its machine.

#![allow(unsafe_code)]

use std::fmt::Debug;
use std::ops::Range;

use super::template::Templated;
use super::{Interpreter, Profile, policy};
use crate::ir::print::SourceMap;
use crate::ir::{Builder, Frame, Reason, Settings, Unit};
use crate::passes::{Pass, Policy};
use crate::runtime::Stop;

/// A parsed program. This is all that the compiler's thread sees of a language.
///
/// # Safety
///
/// The IR from [`Self::translate`] is run unchecked. It must guard each access to memory, so that it stays
/// within what [`Frontend::export_state`] describes, from any state that its entries admit.
pub unsafe trait Translate: SourceMap + Send + Sync + 'static {
    /// What to compile, with a copy of all that may be assumed. Equal plans give code that exits alike.
    type Plan: Clone + PartialEq + Send + 'static;
    /// The states in which one way into a region may be taken.
    type Entry: Copy + Debug + PartialEq + Send + 'static;

    /// Which to take, where two entries at one op admit the same state.
    const PREFERS_LATEST: bool = true;

    /// The op that this one may jump to, if that is fixed.
    fn jump_target(&self, pc: usize) -> Option<usize>;
    /// Whether a test or a jump can lead to the op.
    fn is_label(&self, pc: usize) -> bool;
    /// The [mode](crate::runtime::Spot) in which other native code may jump to an entry.
    fn mode_of(_entry: &Self::Entry) -> u8 {
        0
    }
    /// The ops that a plan holds.
    fn covers(plan: &Self::Plan) -> impl Iterator<Item = Range<usize>>;
    /// `None` if it cannot be compiled.
    fn translate(&self, plan: &Self::Plan, job: &Job<'_>) -> Option<Translation<Self::Entry>>;

    /// What reports call the region. Finding a place takes time, so this is asked only if they are wanted.
    fn title(&self, plan: &Self::Plan, entry: &Self::Entry) -> String;

    fn size(plan: &Self::Plan) -> usize {
        Self::covers(plan).map(|ops| ops.len()).sum()
    }
}

pub struct Job<'a> {
    pub policy: Policy<'a>,
    pub(super) polls: bool,
    pub(super) pauses: bool,
}

impl Job<'_> {
    pub fn runs(&self, pass: Pass) -> bool {
        self.policy.runs(pass)
    }

    pub fn builder(&self, pc: usize) -> Builder {
        let [fold, ranges, inline_io] =
            [Pass::Fold, Pass::Ranges, Pass::InlineIo].map(|pass| self.runs(pass));
        Builder::new(Settings { fold, ranges, inline_io, polls: self.polls, pauses: self.pauses }, pc)
    }
}

pub struct Translation<Entry> {
    pub unit: Unit,
    /// The ops at which it can be entered. The root finds the index of one in the context.
    pub entries: Vec<(usize, Entry)>,
}

/// What to do about an op that is hot.
pub enum Planned<Plan> {
    Here(Plan),
    /// A region that starts at this other op would hold it, and more.
    At(usize),
    /// The region that starts here took for granted what no longer holds, so it is to be replaced.
    Again,
    /// No region would gain anything yet.
    Nothing,
}

pub type Plan<Code> = <Code as Translate>::Plan;
pub type Entry<Code> = <Code as Translate>::Entry;

/// A running program that the `jit` engine can compile.
///
/// # Safety
///
/// Native code follows the pointers in [`Self::State`] unchecked. So [`Self::export_state`] must describe memory
/// that the machine owns, and that stays in place until the state is imported again. [`Self::admits`] must
/// refuse any state that breaks what an entry takes for granted.
pub unsafe trait Frontend<'io>: Interpreter<'io> + Templated {
    type Code: Translate;
    /// The language's part of the context. It is `repr(C)`, and aligned to no more than a word.
    type State;
    /// The most ops in a region.
    const REGION_LIMIT: usize;
    /// Whether it implements [`Self::merge`].
    const MERGES_REGIONS: bool = false;

    /// See [`Spot`](crate::runtime::Spot).
    fn mode(&self) -> u8 {
        0
    }

    /// Chooses a region for the current op and state, which none of the `existing` entries admits.
    fn plan(&self, profile: &Profile, existing: &[Entry<Self::Code>]) -> Planned<Plan<Self::Code>>;
    /// The same region, with what has been learnt since.
    fn replan(&self, plan: &Plan<Self::Code>, profile: &Profile) -> Plan<Self::Code>;
    /// One region in place of several that keep passing control to each other.
    fn merge(&self, _plans: &[&Plan<Self::Code>], _profile: &Profile) -> Option<Plan<Self::Code>> {
        None
    }

    /// Whether the state suits an entry. Other native code may jump to the entry later in the run without
    /// asking, so the region must check again whatever can stop being true.
    fn admits(&self, entry: &Entry<Self::Code>) -> bool;
    /// Describes the machine to a region with this entry, or else to template code, and lowers `calls_left`
    /// to what its limits allow. `None` if it is too near one of them.
    fn export_state(
        &mut self,
        entry: Option<&Entry<Self::Code>>,
        calls_left: &mut usize,
    ) -> Option<Self::State>;
    /// Takes over the part of the state that is in no snapshot. It comes before either of the next two.
    fn import_shared_state(&mut self, _state: &Self::State) {}
    /// Takes over the state that a link or template code has left in this mode.
    fn import_state(&mut self, state: &Self::State, mode: u8) -> Result<(), Stop>;
    /// Takes over the values of a snapshot. Any callers that wait come first.
    fn restore(&mut self, frame: &Frame, values: &[i64]) -> Result<(), Stop>;
    /// What the last return from native code has cost, with the entry before it.
    fn ticks_per_return(&self) -> u64 {
        policy::TICKS_PER_RETURN
    }
    /// Acts on an exit of the language's own: makes room, or gives up a guess that no op's profile records.
    fn service(&mut self, _reason: &Reason) {}
}
