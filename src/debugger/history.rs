//! The past of a run, as far as it is kept.
//!
//! A program does the same each time, so no step has to be recorded. We keep *checkpoints* of the whole state
//! now and then. To go back is to start from one of those, and run forwards by the right number of steps.

use std::sync::Arc;

use crate::engine::stepping::Saved;

const MOST_CHECKPOINTS: usize = 64;
/// There are fewer if they would take more bytes than this, but never fewer than the first and two more.
const MOST_BYTES: usize = 256 << 20;
const LEAST_CHECKPOINTS: usize = 3;

/// All that a run needs to go on from one point.
#[derive(Default)]
pub struct Moment {
    pub state: Option<Box<dyn Saved>>,
    pub held: Vec<u8>,
    /// The bytes that it has read, and that it has written to each stream.
    pub read: usize,
    pub written: [u64; 2],
}

impl Moment {
    pub fn size(&self) -> usize {
        self.held.len() + self.state.as_ref().map_or(0, |state| state.size())
    }
}

impl Clone for Moment {
    fn clone(&self) -> Self {
        Self { state: self.state.as_ref().map(|state| state.duplicate()), held: self.held.clone(), ..*self }
    }
}

/// How far a checkpoint is from the one before it.
#[derive(Clone)]
pub enum Distance {
    Steps(u64),
    /// Native code has led here, and that counts no steps. But it went on to stop at one of these breakpoints or
    /// at the end, and the interpreter can count the steps to there. This checkpoint is `to_stop` steps before that.
    Uncounted {
        breakpoints: Arc<[usize]>,
        to_stop: Option<u64>,
    },
    /// Nothing can tell.
    Lost,
}

pub struct Checkpoint {
    pub moment: Moment,
    pub distance: Distance,
}

impl Checkpoint {
    fn is_amid_run(&self) -> bool {
        matches!(self.distance, Distance::Uncounted { to_stop: None, .. })
    }
}

pub struct History {
    /// The first is the start of the program.
    checkpoints: Vec<Checkpoint>,
    /// The steps from the last to the present.
    pub since: u64,
}

impl History {
    pub fn new() -> Self {
        Self {
            checkpoints: vec![Checkpoint { moment: Moment::default(), distance: Distance::Lost }],
            since: 0,
        }
    }

    pub fn last(&self) -> &Moment {
        &self.checkpoints[self.checkpoints.len() - 1].moment
    }

    /// The start stays.
    pub fn pop(&mut self) -> Option<Distance> {
        if self.checkpoints.len() == 1 {
            return None;
        }
        self.checkpoints.pop().map(|checkpoint| checkpoint.distance)
    }

    pub fn push(&mut self, moment: &Moment, distance: Distance) {
        let most = (MOST_BYTES / moment.size().max(1)).clamp(LEAST_CHECKPOINTS, MOST_CHECKPOINTS);
        while self.checkpoints.len() >= most {
            self.drop_one();
        }
        self.checkpoints.push(Checkpoint { moment: moment.clone(), distance });
        self.since = 0;
    }

    /// It drops the oldest whose loss only makes going back slower, or else the oldest but the start.
    fn drop_one(&mut self) {
        let joined = |index: usize| match (&self.checkpoints[index], &self.checkpoints[index + 1].distance) {
            (Checkpoint { distance: Distance::Steps(first), .. }, Distance::Steps(second)) => {
                Some((index, Distance::Steps(first + second)))
            }
            (checkpoint, next @ Distance::Uncounted { .. }) if checkpoint.is_amid_run() => {
                Some((index, next.clone()))
            }
            _ => None,
        };
        let (index, distance) =
            (1..self.checkpoints.len() - 1).find_map(joined).unwrap_or((1, Distance::Lost));
        self.checkpoints.remove(index);
        self.checkpoints[index].distance = distance;
    }

    /// The interpreter has counted so many steps to a stop, from the last checkpoint that it has not made itself.
    pub fn learn_steps_to_stop(&mut self, steps: u64) {
        let start = self
            .checkpoints
            .iter_mut()
            .rfind(|checkpoint| !matches!(checkpoint.distance, Distance::Steps(_)));
        if let Some(Checkpoint { distance: Distance::Uncounted { to_stop, .. }, .. }) = start {
            to_stop.get_or_insert(steps);
        }
    }

    /// The latest run will not be followed to its stop, so its checkpoints cannot be measured from there.
    pub fn abandon_run(&mut self) {
        let counted = |checkpoint: &&mut Checkpoint| matches!(checkpoint.distance, Distance::Steps(_));
        let latest = self.checkpoints.iter_mut().rev().skip_while(counted);
        for checkpoint in latest.take_while(|checkpoint| checkpoint.is_amid_run()) {
            checkpoint.distance = Distance::Lost;
        }
    }
}
