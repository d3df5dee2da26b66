//! What a language supplies to the `jit` engine: a machine whose state can go to native code and come back.
//!
//! One stay in native code calls these methods, in this order:
//!
//! ```text
//!   admits                 does the state suit this entry? (asked only for a region)
//!   export_state           machine -> context
//!       ... native code runs ...
//!   import_shared_state    context -> machine, for what no snapshot holds
//!   import_state           the rest, after a link or template code
//!     or restore           the rest, after a side exit: once for each frame
//! ```

#![allow(unsafe_code)]

use super::template::Templated;
use super::translate::{Entry, Plan};
use super::{Interpreter, Profile, Translate, policy};
use crate::ir::{Frame, Reason};
use crate::runtime::Stop;

/// What to do about an op that is hot.
pub enum Planned<Plan> {
    /// Compile this plan, once it has paid.
    Here(Plan),
    /// A region that starts at this other op would hold it, and more.
    At(usize),
    /// The region that starts here took for granted what no longer holds, so it is to be replaced.
    Again,
    /// No region would gain anything yet.
    Nothing,
}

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
