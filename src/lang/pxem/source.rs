//! The two byte strings that make a program, and where they came from.

use std::ops::Range;

use super::listing::Listing;
use crate::lang::escapes::Escapes;
use crate::runtime::{Error, Place, text};

#[derive(Clone, Debug)]
pub struct Source {
    /// The name, then the contents. Offsets into the program count in here.
    bytes: Vec<u8>,
    name_length: usize,
    pub listing: Option<Listing>,
}

impl Source {
    pub fn new(name: &[u8], mut contents: Vec<u8>) -> Result<Self, Error> {
        text::check_size(name.len().max(contents.len()))?;
        contents.try_reserve_exact(name.len()).map_err(|_| Error::too_large_to_parse())?;
        contents.splice(..0, name.iter().copied());
        Ok(Self { bytes: contents, name_length: name.len(), listing: None })
    }

    /// `file` is the printable name that errors give the listing.
    pub fn from_listing(
        text: Vec<u8>,
        file: Option<String>,
        escapes: Option<Escapes>,
    ) -> Result<Self, Error> {
        let (listing, bytes, name_length) = Listing::read(text, file, escapes)?;
        Ok(Self { bytes, name_length, listing: Some(listing) })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn name(&self) -> &[u8] {
        &self.bytes[..self.name_length]
    }

    pub fn contents(&self) -> &[u8] {
        &self.bytes[self.name_length..]
    }

    pub fn place(&self, span: Range<usize>) -> Place {
        let is_in_name = span.end <= self.name_length;
        let listed = self.listing.as_ref().and_then(|listing| listing.place(span.clone()));
        let place = match listed {
            Some(place) => place,
            None if is_in_name => Place::in_bytes(self.name(), span),
            None => {
                Place::in_bytes(self.contents(), span.start - self.name_length..span.end - self.name_length)
            }
        };
        place.within(if is_in_name { "the name" } else { "the contents" })
    }
}
