//! `pxem explain`: a listing that says what each step does, and reads back as the same bytes.

use std::fmt::Write;

use crate::lang::Answer;
use crate::lang::escapes::{escape, escape_for_printf};
use crate::lang::pxem::Code;
use crate::lang::pxem::cell::Arith;
use crate::lang::pxem::code::{Command, Test};
use crate::lang::pxem::known::{Known, repeats};
use crate::lang::pxem::listing::MARKER;
use crate::runtime::printable;

const BYTES_PER_LINE: usize = 40;
/// Deeper loops are not indented further, or the listing could be quadratic in size.
const MAX_INDENT: usize = 20;
/// The most ops that are read as one constant.
const MAX_CONSTANT: usize = 24;
/// The most ops that are read as making a loop a comment.
const MAX_BEFORE_COMMENT: usize = 3;

const IDIOMS: [(&str, &str); 5] = [
    (".c.c.z", "enter only if the stack is empty; on any other stack, what follows is a comment"),
    (".t.v.m.v", "send the top to the bottom, by way of the register"),
    (".v.t.v.m", "bring the bottom to the top, by way of the register"),
    (".c.t", "copy the top into the register"),
    (".t.s.m", "drop the cell under the top, by way of the register"),
];

pub fn explain(code: &Code) -> String {
    let mut listing = Listing { code, text: String::new(), indent: 0 };
    listing.part(0);
    let contents = code.source.contents();
    if code.ops.len() > code.contents + 1 {
        listing.text += &format!("{MARKER}\tthe contents, which `.e` runs\n");
        listing.part(code.contents);
    } else if !contents.is_empty() {
        listing.text += &format!("{MARKER}\tthe contents, as data\n");
        listing.lines(contents, &format!("{} bytes", contents.len()));
    }
    listing.text
}

pub fn golf_answer(code: &Code) -> Answer {
    let name = code.source.name();
    let contents = code.source.contents();
    let total = name.len() + contents.len();
    let in_name = name.len();
    let in_contents = contents.len();
    let mut sections = vec![("File name, with the escapes of printf(1)", escape_for_printf(name) + "\n")];
    if !contents.is_empty() {
        sections.push(("Contents", escape_for_printf(contents) + "\n"));
    }
    sections.push(("Explanation", explain(code)));
    (format!("Pxem, {total} bytes (name {in_name} + contents {in_contents})"), sections)
}

/// Some ops that are explained together.
struct Step {
    ops: usize,
    comment: String,
}

struct Listing<'a> {
    code: &'a Code,
    text: String,
    indent: usize,
}

impl Listing<'_> {
    fn lines(&mut self, bytes: &[u8], comment: &str) {
        for (index, chunk) in bytes.chunks(BYTES_PER_LINE).enumerate() {
            let spelling = escape(chunk);
            let spelling = if spelling.trim_start().starts_with(MARKER) {
                spelling.replacen('_', "\\137", 1)
            } else {
                spelling
            };
            let comment = if index == 0 { comment } else { "(continued)" };
            let _ = writeln!(self.text, "{}{spelling}\t{comment}", "\t".repeat(self.indent.min(MAX_INDENT)));
        }
    }

    fn part(&mut self, mut pc: usize) {
        let code = self.code;
        self.indent = 0;
        while code.ops[pc].command != Command::End {
            let command = code.ops[pc].command;
            let step = self
                .skipped_loop(pc)
                .or_else(|| self.constant(pc))
                .or_else(|| self.idiom(pc))
                .unwrap_or_else(|| Step { ops: 1, comment: self.comment(pc) });
            let next = pc + step.ops;
            let span = code.ops[pc].span().start..code.ops[next].span().start;
            self.indent -= usize::from(matches!(command, Command::Close(_)));
            self.lines(&code.source.bytes()[span], &step.comment);
            self.indent += usize::from(matches!(code.ops[next - 1].command, Command::Open(_)));
            pc = next;
        }
    }

    /// A loop that the ops before it keep from being entered. Golfers write their comments in one.
    fn skipped_loop(&self, start: usize) -> Option<Step> {
        use Command::{Arith, Close, Copy, Literal, Open};
        const COMMENT: &str = "a comment: this loop is never entered";
        let code = self.code;

        // With commands inside, `.c.c.z` is more likely the test for an empty stack.
        let commands = code.ops[start..].first_chunk().map(|ops| ops.map(|op| op.command));
        if start > 0
            && let Some(idiom @ [Copy, Copy, Open(Test::Differ), Literal, Close(_)]) = commands
        {
            return Some(Step { ops: idiom.len(), comment: format!("{COMMENT}, unless the stack is empty") });
        }

        let mut known = Known::default();
        let mut pc = start;
        while pc < start + MAX_BEFORE_COMMENT && matches!(code.ops[pc].command, Literal | Copy | Arith(_)) {
            if known.cells.len() < code.ops[pc].command.operands() {
                return None;
            }
            known.run(code, pc);
            pc += 1;
        }
        let Open(test) = code.ops[pc].command else { return None };
        if known.test(test) != Some(false) {
            return None;
        }
        let pushed = if known.cells.is_empty() { "" } else { "push what the test leaves, and then " };
        Some(Step { ops: code.ops[pc].target()? - start, comment: format!("{pushed}{COMMENT}") })
    }

    /// Literals and the arithmetic on them: as much as yields one number, or else the first step.
    fn constant(&self, start: usize) -> Option<Step> {
        let mut known = Known::default();
        let mut found = None;
        for (pc, op) in self.code.ops.iter().enumerate().skip(start).take(MAX_CONSTANT) {
            let computes = matches!(op.command, Command::Arith(_) | Command::Random);
            let pushes =
                matches!(op.command, Command::Literal | Command::Copy) && op.span().len() <= MAX_CONSTANT;
            if !(computes || pushes) || known.cells.len() < op.command.operands() {
                break;
            }
            known.run(self.code, pc);
            let values: Option<Vec<_>> =
                known.cells.iter().map(|cell| cell.map(|it| it.to_string())).collect();
            let Some(values) = values else { break };
            if computes && (values.len() == 1 || found.is_none()) {
                found =
                    Some(Step { ops: pc + 1 - start, comment: format!("push {}", values.join(", then ")) });
            }
        }
        found
    }

    fn idiom(&self, pc: usize) -> Option<Step> {
        let code = self.code;
        let end = code.ops[code.part(pc).end - 1];
        let rest = &code.source.bytes()[code.ops[pc].span().start..end.span().start];
        let starts = |idiom: &str| {
            rest.get(..idiom.len()).is_some_and(|start| start.eq_ignore_ascii_case(idiom.as_bytes()))
        };
        let &(idiom, meaning) = IDIOMS.iter().find(|(idiom, _)| starts(idiom))?;
        // Each command is a dot and one more byte.
        Some(Step { ops: idiom.len() / 2, comment: meaning.to_owned() })
    }

    fn comment(&self, pc: usize) -> String {
        let code = self.code;
        let op = self.code.ops[pc];
        let text = match op.command {
            Command::Literal => return literals(code.text(op)),
            Command::Open(test) => return opener(test, op.target().map(|after| repeats(code, after - 1))),
            Command::Close(_) => match repeats(code, pc) {
                Some(false) => "end if",
                Some(true) => "repeat, always",
                None => "go back to the loop's test",
            },
            Command::PrintAll => "pop and print every cell as a byte",
            Command::PrintByte => "pop and print a byte",
            Command::PrintNumber => "pop and print a number",
            Command::ReadByte => "read a byte, or -1 at the end",
            Command::ReadNumber => "read a number",
            Command::Copy => "copy the top",
            Command::Drop => "drop the top",
            Command::Reverse => "reverse the stack",
            Command::Store => "pop into the register",
            Command::Recall => "push the register",
            Command::PushContents => "push the contents",
            Command::Call => "run the contents on a copy of the stack, and push what they leave",
            Command::Return if pc < code.contents => "stop",
            Command::Return | Command::End => "return",
            Command::Random => "pop n, and push a random number from 0 to |n| - 1",
            Command::Arith(Arith::Add) => "add",
            Command::Arith(Arith::Distance) => "subtract the smaller from the larger",
            Command::Arith(Arith::Multiply) => "multiply",
            Command::Arith(Arith::Quotient) => "divide the larger by the smaller",
            Command::Arith(Arith::Remainder) => "the larger modulo the smaller",
            Command::Stray => "closes no loop: an error if reached",
        };
        text.to_owned()
    }
}

fn literals(bytes: &[u8]) -> String {
    let numbers: Vec<String> = bytes.iter().take(4).map(u8::to_string).collect();
    match bytes.len() {
        1 => format!("push \"{}\" ({})", printable(bytes), numbers[0]),
        2..=4 => format!("push \"{}\" ({}), first on top", printable(bytes), numbers.join(", ")),
        5..=BYTES_PER_LINE => format!("push \"{}\", first on top", printable(bytes)),
        length => format!("push {length} bytes, first on top"),
    }
}

/// `repeats` is `None` for a loop with no `.a`.
fn opener(test: Test, repeats: Option<Option<bool>>) -> String {
    let condition = match test {
        Test::NonZero => "a != 0 (pops the top, a)",
        Test::Less => "a < b (pops the top, a, then b)",
        Test::Greater => "a > b (pops the top, a, then b)",
        Test::Differ => "a != b (pops the top, a, then b)",
    };
    match repeats {
        Some(Some(false)) => format!("if {condition}"),
        Some(_) => format!("while {condition}"),
        None => format!("go on if {condition}, and else fail, for there is no `.a`"),
    }
}
