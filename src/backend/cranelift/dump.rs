//! CLIF and machine code as lines of text, each with the op that it came from.

use cranelift_codegen::CompiledCode;
use cranelift_codegen::ir::Function;

use super::declarations::Declarations;
use crate::backend::disassembly::{HAS_DISASSEMBLER, disassemble};
use crate::ir::print::Line;

pub fn clif(function: &Function, declarations: &Declarations) -> Vec<Line> {
    let names = function.params.user_named_funcs().values();
    let names = names
        .map(|name| Line::plain(format!("; {name} is {}", declarations.list[name.index as usize].title)));
    // Cranelift starts a line with its location, as `@` and hex digits, and indents it deeply.
    let line = |text: &str| {
        let located = text.strip_prefix('@').and_then(|rest| rest.split_once(' '));
        let pc = located.and_then(|(digits, _)| usize::from_str_radix(digits, 16).ok());
        let text = located.map_or(text, |(_, rest)| rest).trim();
        let is_outer =
            ["function", "block", "}"].iter().any(|start| text.starts_with(start)) || text.is_empty();
        Line { text: if is_outer { text.to_owned() } else { format!("    {text}") }, pc }
    };
    names.chain(function.display().to_string().lines().map(line)).collect()
}

pub fn assembly(code: &CompiledCode) -> Vec<Line> {
    if !HAS_DISASSEMBLER {
        return code
            .vcode
            .iter()
            .flat_map(|text| text.lines())
            .map(|line| Line::plain(line.to_owned()))
            .collect();
    }
    let locations = code.buffer.get_srclocs_sorted();
    let origin_of = |at: usize| {
        let located = locations.get(locations.partition_point(|range| range.end as usize <= at));
        let located = located.filter(|range| range.start as usize <= at && !range.loc.is_default());
        located.map(|range| range.loc.bits() as usize)
    };
    disassemble(code.code_buffer(), &origin_of)
}
