//! The types of the functions that a module defines or calls.
//!
//! | Function | Takes | Returns |
//! |---|---|---|
//! | The root | the context | the number of its exit |
//! | A helper | the context, and words | a word |
//! | Any other | the context, the calls left, the polls passed, and its own parameters | its own results, and the polls passed |
//!
//! A negative count of polls says that the callee took a side exit.

use wasm_encoder::{FuncType, TypeSection, ValType};

use crate::ir::{FunctionId, Type, Unit};

/// What the functions that the root calls take before their own parameters.
pub const HEADER: [ValType; 3] = [ValType::I32; 3];

/// WebAssembly has no integers narrower than 32 bits.
pub fn value_type(ty: Type) -> ValType {
    match ty {
        Type::I8 | Type::I16 | Type::I32 => ValType::I32,
        Type::I64 | Type::Snapshot => ValType::I64,
        Type::Vector => ValType::V128,
    }
}

/// Each method gives an index into the module's section of types.
#[derive(Default)]
pub struct Signatures(Vec<FuncType>);

impl Signatures {
    pub fn of_helper(&mut self, words: usize) -> u32 {
        let params = [ValType::I32].into_iter().chain(std::iter::repeat_n(ValType::I64, words));
        self.index_of(FuncType::new(params, [ValType::I64]))
    }

    pub fn of_root(&mut self) -> u32 {
        self.of_helper(0)
    }

    pub fn of_function(&mut self, unit: &Unit, id: FunctionId) -> u32 {
        if id == FunctionId::ROOT {
            return self.of_root();
        }
        let function = &unit.functions[id];
        let params = HEADER.into_iter().chain(function.params().into_iter().map(value_type));
        let results = function.returns.iter().copied().map(value_type).chain([ValType::I32]);
        self.index_of(FuncType::new(params, results))
    }

    fn index_of(&mut self, signature: FuncType) -> u32 {
        let index = self.0.iter().position(|known| *known == signature).unwrap_or_else(|| {
            self.0.push(signature);
            self.0.len() - 1
        });
        index as u32
    }

    pub fn section(&self) -> TypeSection {
        let mut section = TypeSection::new();
        for signature in &self.0 {
            section.ty().func_type(signature);
        }
        section
    }
}
