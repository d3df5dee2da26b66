//! How the engines watch an interpreter, and tell it where to pause.

/// How an op moved control.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Next,
    /// A test or a jump has led onwards, or a call has returned.
    Forward,
    /// Into a loop's next iteration, or into a call.
    Repeated,
    /// The program has ended.
    Finished,
}

/// Watches an interpreter. `()` watches nothing, and costs nothing.
pub trait Observer {
    /// A jump or a test has led to `pc`. It is a `repeat` if it shows that code runs again and again.
    /// Returns whether to pause there.
    #[inline(always)]
    fn arrive(&mut self, _pc: usize, _repeat: bool, _step: u64) -> bool {
        false
    }

    /// The op at `pc` has done something that compiled code should allow for. Each of the low five bits
    /// means what its language likes.
    #[inline(always)]
    fn note(&mut self, _pc: usize, _bits: u8) {}
}

impl Observer for () {}

/// Watches nothing, and pauses at the first repeat from this step on.
pub(super) struct Until(pub u64);

impl Observer for Until {
    #[inline(always)]
    fn arrive(&mut self, _: usize, repeat: bool, step: u64) -> bool {
        repeat && step >= self.0
    }
}
