//! What an engine keeps for each place that has been hot.

use crate::runtime::{Stop, zeroed};

/// A map from a place in a program to a `T`, with no hashing on the way into native code.
pub struct Places<T> {
    /// For each place, one more than its index in `records`, or zero.
    index: Vec<u32>,
    records: Vec<T>,
}

impl<T> Places<T> {
    pub fn new(places: usize) -> Result<Self, Stop> {
        Ok(Self { index: zeroed(places)?, records: Vec::new() })
    }

    #[inline]
    pub fn get(&mut self, place: usize) -> Option<&mut T> {
        self.records.get_mut((self.index[place] as usize).checked_sub(1)?)
    }

    pub fn insert(&mut self, place: usize, record: T) {
        self.records.push(record);
        self.index[place] = self.records.len() as u32;
    }

    pub fn records(&mut self) -> &mut [T] {
        &mut self.records
    }
}
