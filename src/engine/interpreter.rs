//! What every engine needs of a running program: an interpreter.

use super::observer::Until;
use super::{Flow, Observer};
use crate::backend::baseline::{Context, Next};
use crate::runtime::{Io, Stop};

/// A machine with a program. The `interp` engine needs nothing else, and the others fall back on this.
pub trait Interpreter<'io> {
    /// How the error for too deep a nesting of calls begins.
    const CALLS_ARE: &'static str = "calls are";

    /// The index of the op that runs next.
    fn pc(&self) -> usize;
    fn jump(&mut self, pc: usize);
    /// The ops that have been interpreted.
    fn steps(&self) -> u64;
    fn io(&mut self) -> &mut Io<'io>;

    /// Runs until the observer asks for a pause, and says whether the program has ended instead.
    /// After an error, `pc` is the op to blame.
    fn interpret(&mut self, observer: &mut impl Observer) -> Result<bool, Stop>;
    /// Runs the current op. The observer is not told of the arrival that follows.
    fn interpret_one(&mut self, observer: &mut impl Observer) -> Result<Flow, Stop>;
    /// It shares its loop with an engine that is near a limit, so the two run at the same speed.
    fn interpret_to_end(&mut self) -> Result<(), Stop> {
        self.interpret(&mut Until(u64::MAX)).map(drop)
    }

    /// Runs to the end, with a line for each step.
    fn trace(&mut self) -> Result<(), Stop>;
    /// What a run-time error shows of the machine. It must be the same on every engine.
    fn post_mortem(&self) -> String;
}

impl<S> Context<S> {
    /// Ends the run. Later helpers may still change the machine, so what an error shows of it is noted now.
    #[cold]
    pub fn fail<'io>(&mut self, stop: Stop) -> Next
    where
        S: Interpreter<'io>,
    {
        self.outcome = Err(stop);
        self.post_mortem = matches!(stop, Stop::Fault(_)).then(|| self.machine.post_mortem());
        Next::Leave
    }
}
