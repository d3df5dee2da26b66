//! The types of the functions that a module defines or calls.
//!
//! | Function | Takes | Returns |
//! |---|---|---|
//! | The entry | the context | the number of the root's exit |
//! | A helper | the context, and words | a word |
//! | Any other | the five locals that `locals.rs` begins with | the same as the entry, since all calls are tail calls |

use wasm_encoder::{FuncType, TypeSection, ValType};

use crate::ir::Type;

pub const PARAMETERS: [ValType; 5] = [ValType::I32; 5];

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

    pub fn of_entry(&mut self) -> u32 {
        self.of_helper(0)
    }

    pub fn of_function(&mut self) -> u32 {
        self.index_of(FuncType::new(PARAMETERS, [ValType::I64]))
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
