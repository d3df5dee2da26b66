//! What a language supplies to the optimiser: its code's translation to IR.

#![allow(unsafe_code)]

use std::fmt::Debug;
use std::ops::Range;

use crate::ir::print::SourceMap;
use crate::ir::{Builder, Settings, Unit};
use crate::passes::{Pass, Policy};

/// A parsed program. This is all that the compiler's thread sees of a language.
///
/// # Safety
///
/// The IR from [`Self::translate`] is run unchecked. It must guard each access to memory, so that it stays
/// within what [`Frontend::export_state`](super::Frontend::export_state) describes, from any state that its
/// entries admit.
pub unsafe trait Translate: SourceMap + Send + Sync + 'static {
    /// What to compile, with a copy of all that may be assumed. Equal plans give code that exits alike.
    type Plan: Clone + PartialEq + Send + 'static;
    /// The states in which one way into a region may be taken.
    type Entry: Copy + Debug + PartialEq + Send + 'static;

    /// Whether to take the newer one, where two entries at one op admit the same state.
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

/// How one region is to be translated.
pub struct Job<'a> {
    pub policy: Policy<'a>,
    /// Whether loops must look out for the alarm.
    pub(super) polls: bool,
    /// Whether a poll that finds it ringing leaves native code.
    pub(super) pauses: bool,
}

impl Job<'_> {
    pub fn runs(&self, pass: Pass) -> bool {
        self.policy.runs(pass)
    }

    pub fn builder(&self, pc: usize) -> Builder {
        let settings = Settings {
            fold: self.runs(Pass::Fold),
            ranges: self.runs(Pass::Ranges),
            inline_io: self.runs(Pass::InlineIo),
            polls: self.polls,
            pauses: self.pauses,
        };
        Builder::new(settings, pc)
    }
}

pub struct Translation<Entry> {
    pub unit: Unit,
    /// The ops at which it can be entered. The root finds the index of one in the context.
    pub entries: Vec<(usize, Entry)>,
}

pub type Plan<Code> = <Code as Translate>::Plan;
pub type Entry<Code> = <Code as Translate>::Entry;
