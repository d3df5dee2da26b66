//! A copy of what the profile knows of one region's ops, for the compiler's thread.

/// A loop runs long if it has repeated at least this often for each time that it was entered.
const LONG_RUN: u64 = 12;
/// It is brief if it has repeated less often than this for each, in at least so many entries.
const BRIEF_RUN: u64 = 4;
const LEAST_ENTRIES: u64 = 8;

/// Both lists are in the order of the ops, and leave out those with nothing to tell.
#[derive(Clone, Default)]
pub struct Excerpt {
    seen: Vec<(usize, u8)>,
    /// By a forward jump, and by a backward one.
    arrivals: Vec<(usize, [u64; 2])>,
}

/// The counts only guide the layout, so a change in them is no reason to compile again.
impl PartialEq for Excerpt {
    fn eq(&self, other: &Self) -> bool {
        self.seen == other.seen
    }
}

/// What the list has for an op, or else zeros.
fn find<T: Copy + Default>(list: &[(usize, T)], pc: usize) -> T {
    match list.binary_search_by_key(&pc, |&(pc, _)| pc) {
        Ok(index) => list[index].1,
        Err(_) => T::default(),
    }
}

impl Excerpt {
    pub(super) fn add(&mut self, pc: usize, seen: u8, arrivals: [u64; 2]) {
        if seen != 0 {
            self.seen.push((pc, seen));
        }
        if arrivals != [0; 2] {
            self.arrivals.push((pc, arrivals));
        }
    }

    /// Whether the op has been seen to do any of what these bits stand for.
    pub fn has(&self, pc: usize, bits: u8) -> bool {
        find(&self.seen, pc) & bits != 0
    }

    /// How often a test or a jump has led to an op, unless that heads a loop, whose iterations would count too.
    pub fn arrivals(&self, pc: usize) -> Option<u64> {
        let [forward, backward] = find(&self.arrivals, pc);
        (backward == 0).then_some(forward)
    }

    /// How often a loop that serves as an `if` has been entered and skipped. Both ways lead to `after`.
    pub fn sides_of_if(&self, body: usize, after: usize) -> [u64; 2] {
        let Some(entered) = self.arrivals(body) else { return [0; 2] };
        let Some(both_ways) = self.arrivals(after) else { return [0; 2] };
        let skipped = both_ways.saturating_sub(entered);
        [entered, skipped]
    }

    /// Whether the loop with this body has been entered often, and mostly ends within a few iterations.
    pub fn is_brief(&self, body: usize) -> bool {
        let [entries, repeats] = find(&self.arrivals, body);
        entries >= LEAST_ENTRIES && repeats < BRIEF_RUN * entries
    }

    /// Whether the loop with this body mostly runs for many iterations in a row.
    pub fn runs_long(&self, body: usize) -> bool {
        let [entries, repeats] = find(&self.arrivals, body);
        repeats >= LONG_RUN * entries.max(1)
    }
}
