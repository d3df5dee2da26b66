//! The functions that a region defines or calls.

use cranelift_codegen::ir::{AbiParam, Signature, Type, types};
use cranelift_codegen::isa::CallConv;
use cranelift_module::FuncId;
use rustc_hash::FxHashMap;

use crate::backend::link::Location;

/// Pointers and counters. Every processor that Cranelift compiles for has 64 bits.
pub const WORD: Type = types::I64;

pub struct Declaration {
    pub title: String,
    pub signature: Signature,
    pub location: Location,
}

/// A [`FuncId`] is an index into the list.
pub struct Declarations {
    pub list: Vec<Declaration>,
    /// That of C, which helpers have.
    pub convention: CallConv,
    /// By their addresses.
    helpers: FxHashMap<usize, FuncId>,
}

impl Declarations {
    pub fn new(convention: CallConv) -> Self {
        Self { list: Vec::new(), convention, helpers: FxHashMap::default() }
    }

    /// A function of the region. Its location is set when it is defined.
    pub fn add(&mut self, title: &str, call_conv: CallConv, params: &[Type], returns: &[Type]) -> FuncId {
        let abi = |types: &[Type]| types.iter().map(|&ty| AbiParam::new(ty)).collect();
        let signature = Signature { params: abi(params), returns: abi(returns), call_conv };
        self.list.push(Declaration { title: title.to_owned(), signature, location: Location::Inside(0) });
        FuncId::from_u32(self.list.len() as u32 - 1)
    }

    pub fn get(&self, id: FuncId) -> &Declaration {
        &self.list[id.as_u32() as usize]
    }

    pub fn locate(&mut self, id: FuncId, location: Location) {
        self.list[id.as_u32() as usize].location = location;
    }

    /// A Rust function that takes so many words, and returns one.
    pub fn helper(&mut self, name: &'static str, address: *const u8, words: usize) -> FuncId {
        // Two helpers with one body may share an address, and differ in the words that they are given.
        if let Some(&known) = self.helpers.get(&address.addr())
            && self.get(known).title == name
        {
            return known;
        }
        let id = self.add(name, self.convention, &vec![WORD; words], &[WORD]);
        self.locate(id, Location::Address(address.addr()));
        self.helpers.insert(address.addr(), id);
        id
    }
}
