//! The rule for compiling on the program's own thread: the program must first have done as much work
//! as the compilation will be. So it takes at most about twice as long as if it were only interpreted.
//!
//! Work is counted in steps of the interpreter. That of compiling goes by the size of the IR, since one
//! op may become one instruction or thirty. Translating is the quick part, so it is done to find that out.

const WORK_PER_REGION: u64 = 130_000;
const WORK_PER_INSTRUCTION: u64 = 2000;

fn price(size: usize) -> u64 {
    WORK_PER_REGION + WORK_PER_INSTRUCTION * size as u64
}

#[derive(Default)]
pub struct Account {
    /// The work that has been set against compiling.
    spent: u64,
    /// The ops and the IR of the last region, if that has had to wait.
    postponed: Option<(usize, usize)>,
}

impl Account {
    /// The largest IR that `work` has paid for, or else the work at which to ask again for so many ops.
    pub fn allowance(&self, work: u64, ops: usize) -> Result<usize, u64> {
        // A region may grow a little while it waits, and should not have to be translated a third time.
        let expected = self.postponed.map_or(ops / 2, |(known, size)| (size + size / 8) * ops / known.max(1));
        let due = self.spent + price(expected);
        if work < due {
            Err(due)
        } else {
            Ok(((work - self.spent - WORK_PER_REGION) / WORK_PER_INSTRUCTION) as usize)
        }
    }

    pub fn charge(&mut self, size: usize) {
        (self.spent, self.postponed) = (self.spent + price(size), None);
    }

    pub fn postpone(&mut self, ops: usize, size: usize) {
        self.postponed = Some((ops, size));
    }
}
