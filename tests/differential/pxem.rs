//! Pxem programs whose loops really run.
//!
//! Random commands seldom loop twice or end. So loops here are driven by the input or by a counter,
//! and their bodies mix raw commands with the idioms that the optimiser looks for.

use arbitrary::{Result, Unstructured};
use pxem::{BadNumber, Cells, Program};

use super::{Case, entropy};

/// Prints the register and every cell in full, so that no wrong value goes unseen.
const DUMP: &str = ".m.c.c.z.d.a\u{1}.w.n,.o.c.c.z.d.a\u{1}.a";
const TURN_LEFT: &str = ".t.v.m.v";
const TURN_RIGHT: &str = ".v.t.v.m";

pub fn case(choices: &mut Unstructured<'_>) -> Result<Case> {
    let mut shell = Case::new(String::new(), Program::pxem("", "").expect("it is empty"), choices)?;
    shell.options.cells = *choices.choose(&[Cells::Int32, Cells::Big])?;
    shell.options.bad_number = if choices.ratio(1, 40)? { BadNumber::Error } else { BadNumber::Zero };
    shell.options.max_depth = *choices.choose(&[2000, 2000, 40, 7])?;
    shell.options.seed = Some(7);
    let (name, contents) = source(choices)?;
    let text = format!("name {name:?}, contents {contents:?}");
    let program = Program::pxem(&name, contents.clone()).expect("any bytes are a program");
    Ok(Case { text, file: Some((name, contents)), program, ..shell })
}

/// A name and its contents.
pub fn source(choices: &mut Unstructured<'_>) -> Result<(String, String)> {
    let mut writer = Writer { steady: choices.ratio(3, 5)?, choices, calls: false };
    if writer.choices.ratio(2, 5)? {
        return Ok((writer.probe_loop()?, String::new()));
    }
    if writer.choices.ratio(1, 4)? {
        return Ok((writer.tape_program()?, String::new()));
    }
    if writer.choices.ratio(1, 6)? {
        return writer.recursion();
    }
    if writer.choices.ratio(1, 6)? {
        return Ok((writer.draining_loop()?, String::new()));
    }
    if writer.choices.ratio(1, 10)? {
        return Ok((writer.unguarded_nest()?, String::new()));
    }
    let contents = writer.contents()?;
    writer.calls = writer.choices.ratio(1, 2)?;
    let start = match writer.choices.int_in_range(u8::from(writer.steady)..=4)? {
        0 => String::new(),
        1 => "7\u{3}".to_owned(),
        2 => "._._\u{5}.c.t".to_owned(),
        3 => "a moderately deep stack".to_owned(),
        _ => "\u{1}\u{2}\0\u{4}\u{3}\0\u{9}".repeat(30),
    };
    Ok((start + &writer.block(1)? + &writer.repetition(3)? + &writer.block(2)? + DUMP, contents))
}

/// Code that pushes `value`.
fn number(value: u64) -> String {
    match value {
        0..=127 if value != u64::from(b'.') => format!("\0{}.+", value as u8 as char),
        _ => format!("{}\u{20}.!{}.+", number(value / 32), number(value % 32)),
    }
}

/// Adds to the top cell modulo `modulus`, as code generated from brainfuck does.
fn add_modulo(amount: u64, modulus: u64) -> String {
    format!("{}.+{}.%", number(modulus + amount), number(modulus))
}

struct Writer<'a, 'b> {
    choices: &'a mut Unstructured<'b>,
    /// Whether statements may use `.e`.
    calls: bool,
    /// Whether statements leave the depth as it was, which is what keeps a stack in registers.
    steady: bool,
}

impl Writer<'_, '_> {
    fn pick(&mut self, options: &[&str]) -> Result<String> {
        Ok((*self.choices.choose(options)?).to_owned())
    }

    fn constant(&mut self) -> Result<String> {
        let edges =
            [1 << 8, 10_007, 1 << 16, 1 << 30, (1 << 31) - 1, 1 << 31, 1 << 32, 1 << 62, (1 << 63) - 1];
        Ok(number(if self.choices.ratio(1, 4)? {
            *self.choices.choose(&edges)?
        } else {
            self.choices.int_in_range(1..=12)?
        }))
    }

    fn block(&mut self, depth: u32) -> Result<String> {
        (0..self.choices.int_in_range(1..=5)?).map(|_| self.statement(depth)).collect()
    }

    fn statement(&mut self, depth: u32) -> Result<String> {
        Ok(match self.choices.int_in_range(0..=if depth == 0 { 15 } else { 22 })? {
            0..=13 | 15 if self.steady => self.steady_statement()?,
            0..=2 => self.pick(&[
                ".c", ".s", ".v", ".t", ".m", ".c.t", ".+", ".-", ".c.+", ".m.+", ".m.-", ".t.s.m",
            ])?,
            3..=5 => self.arithmetic()?,
            6 => self.pick(&[".c.n", ".c.o", ".o", ".n", ".m.n", "hi.o.o", ".p", ".c.n,.o"])?,
            7 => self.pick(&[".i", "._", ".i.+", "._.+", "._.-", ".i.t", "._.t", ".s._"])?,
            8 => self.pick(&[TURN_LEFT, TURN_RIGHT])?.repeat(*self.choices.choose(&[1, 1, 2, 5, 9, 70])?),
            9 => self.pick(&["\0", "\u{1}", "xy", ".c.c", "00.-", "\u{1}.r", "d.r", "\u{7f}\u{2}\u{3}"])?,
            10 => self.pick(&[
                ".!",
                ".c.!",
                ".m.!",
                ".c.w.m.%\0.a",
                ".c.w.$\0.a",
                ".c.w.c.r\0.a",
                ".v\u{1}.+.v",
            ])?,
            11 => add_modulo(self.choices.int_in_range(0..=255)?, 256),
            12 if self.calls => {
                self.pick(&[".t.p\u{8}.r.e", ".p\u{3}\u{5}.e", ".e.s", ".e", ".p\u{4}.e.n"])?
            }
            12 | 13 => {
                self.pick(&[".c.c.z\u{7}\u{9}00.a", ".c.c.z\u{7}00.a.s", ".v.c.t.v.m", ".v.s.v", ".v.m.v"])?
            }
            14 if depth > 0 && self.choices.ratio(1, 2)? => self.late(depth - 1)?,
            14 if self.choices.ratio(1, 2)? => self.dividing_loop()?,
            14 => self.counted_loop()?,
            15 if self.choices.ratio(1, 6)? => {
                self.pick(&[".$", ".%", ".r", ".f", ".d", ".a", ".w", ".x", &"long".repeat(20)])?
            }
            15 => self.constant()?,
            16..=18 => self.branch(depth - 1)?,
            19 => {
                let (then, otherwise) = (self.block(0)?, self.block(0)?);
                format!(".c\u{2}.+\u{2}.%.t.m.w{then}\0.a.m\u{1}.-.w{otherwise}\0.a")
            }
            _ => self.repetition(depth)?,
        })
    }

    /// Combines the top with a constant. Most divisions make sure that the top is not zero.
    fn arithmetic(&mut self) -> Result<String> {
        let code = self.constant()? + &self.pick(&[".+", ".-", ".!", ".%", ".$", ".+", ".-"])?;
        let divides = code.ends_with(['%', '$']);
        Ok(if divides && self.choices.ratio(15, 16)? { format!(".c.w{code}\0.a") } else { code })
    }

    fn steady_statement(&mut self) -> Result<String> {
        Ok(match self.choices.int_in_range(0..=11)? {
            0..=3 => self.arithmetic()?,
            4 => self.pick(&[".c.+", ".c.!", ".c.t", ".v", ".t.c.m.+", ".t.c.m.-", ".t.c.m.!"])?,
            5 => self.pick(&[".i.+", ".i.-", "._.+", "._.-", "._.!", ".s._", ".s.i", "d.r.+"])?,
            6 => self.pick(&[".c.n", ".c.o", "hi.o.o", ".c.n,.o"])?,
            7 => self.pick(&[TURN_LEFT, TURN_RIGHT])?.repeat(*self.choices.choose(&[1, 1, 2, 5, 9, 70])?),
            8 => add_modulo(self.choices.int_in_range(0..=255)?, 256),
            9 => self.pick(&[".i\u{2}.+.t.c.w.m.%\0.a", "._.t.m.w.c.w.m.$\0.a\0.a", ".v\u{1}.+.v"])?,
            _ if self.calls => self.pick(&[".p\u{7}.r.e", ".t.p.m\u{5}.e.t.p.m\u{1}", ".p\u{7}.e.c.n"])?,
            _ => format!(".i{}.y{}00.a", self.constant()?, self.arithmetic()?),
        })
    }

    fn branch(&mut self, depth: u32) -> Result<String> {
        let (opener, closer) =
            *self.choices.choose(&[(".x", "00.a"), (".y", "00.a"), (".z", "00.a"), (".w", "00.-.a")])?;
        let operands = match (self.steady, opener) {
            (false, _) => self.pick(&[".c", ".c.m", ".i", "", ".c.i", ".c5"])?,
            (true, ".w") => self.pick(&[".c", ".i", ".c\u{3}.-"])?,
            (true, _) => self.pick(&[".c", ".i"])? + &self.constant()?,
        };
        let body = if self.choices.ratio(1, 2)? { self.statement(0)? } else { self.block(depth)? };
        Ok(format!("{operands}{opener}{body}{closer}"))
    }

    /// Code that runs only now and then, so that it is often first met after its loop has been compiled.
    fn late(&mut self, depth: u32) -> Result<String> {
        Ok(format!("{}.r\u{1}.y{}00.a", number(self.choices.int_in_range(8..=60)?), self.block(depth)?))
    }

    /// Contents that call themselves on a stack in memory, with results of any size. What they do
    /// after the call may lie beyond the region that they start in.
    fn recursion(&mut self) -> Result<(String, String)> {
        let padding = ".c.s".repeat(*self.choices.choose(&[0, 3, 12, 40])?);
        let (steps, result) = (self.statement(1)?, "r".repeat(*self.choices.choose(&[0, 1, 20, 300])?));
        let ending = self.pick(&[".v", ".v.v", "", ".v.s.v", ".t.v.m", ".c.n"])?;
        let name =
            format!("\u{c}.c.t.w{}\u{4}.r.e.p.m\u{1}.-.c.t.a", self.pick(&["abcdefghijklmnopq", "ab"])?);
        Ok((name, format!("{padding}.c\0.x\u{1}.-.e{result}00.a{steps}{ending}")))
    }

    fn repetition(&mut self, depth: u32) -> Result<String> {
        let (body, rounds) = (self.block(depth - 1)?, number(self.choices.int_in_range(2..=90)?));
        Ok(match self.choices.int_in_range(0..=7)? {
            0..=2 => format!(".i\u{2}.x{body}.i\u{2}.a"),
            3 => format!(".i\u{1}.+.w{body}.i\u{1}.+.a"),
            4 => format!("{rounds}.r\u{1}.+.w{body}{rounds}.r.a"),
            5 => format!(
                ".v{rounds}.c.w.vAB{}.s.v\u{1}.-.c.a.s.v",
                self.pick(&[".s", ".+", ".!", ".c.o.s", ""])?
            ),
            6 => format!("{rounds}.c.t.w{}.m\u{1}.-.c.t.a", body.replace(".t", ".s")),
            _ => format!(".i.w{body}.c.c.z\u{5}00.a.i\u{1}.+.a"),
        })
    }

    /// A short loop that prints all that it computes, from values and constants that often meet.
    /// In a long program, a result that is wrong only at the edge of a range is mostly lost.
    fn probe_loop(&mut self) -> Result<String> {
        let start = self.pick(&["\u{3}\u{2}\u{1}", "a moderately deep stack"])?;
        let source =
            self.pick(&[".s.i\u{5}.+\u{4}.%", ".s._", ".s.i\u{9}.+\u{6}.%", ".s.i", "._.-", ".i.+"])?;
        let steps: Result<String> = (0..self.choices.int_in_range(1..=3)?).map(|_| self.probe(2)).collect();
        Ok(format!("{start}.i\u{1}.+.w{source}{}.c.n,.o.v.c.n;.o.v.i\u{1}.+.a{DUMP}", steps?))
    }

    fn probe(&mut self, depth: u32) -> Result<String> {
        let near = number(self.choices.int_in_range(0..=5)?);
        Ok(match self.choices.int_in_range(0..=if depth == 0 { 3 } else { 9 })? {
            0 | 1 => near + ".-",
            2 => near + &self.pick(&[".+", ".!"])?,
            3 | 4 => self.arithmetic()?,
            5 if self.choices.ratio(1, 2)? => self.dividing_loop()?,
            5 => self.counted_loop()?,
            _ => {
                let arm: Result<String> =
                    (0..self.choices.int_in_range(1..=2)?).map(|_| self.probe(depth - 1)).collect();
                let operands =
                    if self.choices.ratio(1, 2)? { format!(".c{near}") } else { format!(".c.t{near}.m") };
                format!("{operands}{}{}00.a", self.pick(&[".x", ".y", ".z"])?, arm?)
            }
        })
    }

    /// A loop that is compiled while the stack is deep, and goes on when it has run dry.
    fn draining_loop(&mut self) -> Result<String> {
        let start = "stack".repeat(self.choices.int_in_range(1..=8)?);
        let steps: Result<String> = (0..self.choices.int_in_range(1..=4)?)
            .map(|_| self.pick(&[".t", ".t", ".s", ".+", ".o", ".v", ".m.n", ".c.n", ".t.m.o", "xy.-.s"]))
            .collect();
        Ok(format!("{start}.t.i\u{1}.+.w{}.i\u{1}.+.a{DUMP}", steps?))
    }

    /// Loops that store to a deep stack and have no side exit, so only they decide which stores are live.
    /// With 32-bit cells the divisor is negative, which brings Cranelift's optimiser in.
    fn unguarded_nest(&mut self) -> Result<String> {
        let divide = format!("{}.$", number((1 << 32) - 3));
        let mut steps = || -> Result<String> {
            let options =
                [".s\u{5}", ".c.+", ".v.s\u{7}.v", ".v.c.+.v", ".s.s.s.s.sabcde", ".+.+.+.+.+.c.c.c.c.c"];
            (0..self.choices.int_in_range(1..=3)?).map(|_| self.pick(&options)).collect()
        };
        let (inside, after) = (steps()?, steps()?);
        let inner = format!("\u{6}.c.t.w{inside}.m{divide}.+.m\u{1}.-.c.t.a");
        Ok(format!("{}.i\u{1}.+.w{inner}{after}.i\u{1}.+.a{DUMP}", "a deep stack".repeat(4)))
    }

    /// Counts the top cell to zero, and another along with it.
    fn counted_loop(&mut self) -> Result<String> {
        let modulus = *self.choices.choose(&[256, 16, 10])?;
        let step = *self.choices.choose(&[modulus - 1, modulus - 1, 1, 7])?;
        let (there, back) = *self.choices.choose(&[(TURN_LEFT, TURN_RIGHT), (TURN_RIGHT, TURN_LEFT)])?;
        let distance = *self.choices.choose(&[1, 0, 2, 6, 36])?;
        let other = match self.choices.int_in_range(0..=5)? {
            0 => self.statement(0)?,
            _ if distance == 0 => String::new(),
            1 => {
                // A loop inside, which moves or clears this cell.
                let inner =
                    format!("{there}{}{back}", add_modulo(self.choices.int_in_range(0..=3)?, modulus));
                let refill = add_modulo(self.choices.int_in_range(0..=4)?, modulus);
                format!("{refill}.c.w{}{inner}.c.a", add_modulo(modulus - 1, modulus))
            }
            _ => add_modulo(self.choices.int_in_range(0..=9)?, modulus),
        };
        Ok(format!(
            "{}.c.w{}{}{other}{}.c.a",
            self.pick(&[".s.i\u{1}.+", ".s.i\u{1}.+", ""])?,
            add_modulo(step, modulus),
            there.repeat(distance),
            back.repeat(distance)
        ))
    }

    /// Counts the top cell to zero, and with it a second one, which it refills. A third counts the refills.
    fn dividing_loop(&mut self) -> Result<String> {
        let modulus = *self.choices.choose(&[256, 16, 10])?;
        let [down, up] = [modulus - 1, 1].map(|step| add_modulo(step, modulus));
        let count = add_modulo(*self.choices.choose(&[modulus - 1, modulus - 1, 1, 3])?, modulus);
        let refill = add_modulo(self.choices.int_in_range(0..=7)?, modulus);
        let extra = if self.choices.ratio(1, 5)? { self.probe(0)? } else { String::new() };
        // The register is the flag for `else`.
        let branch = format!("\u{1}.t.c.w\0.t{extra}\0.a.m.w{refill}{TURN_LEFT}{up}{TURN_RIGHT}\0.a");
        Ok(format!(".s.i\u{1}.+.c.w{down}{TURN_LEFT}{count}{branch}{TURN_RIGHT}.c.a"))
    }

    /// A stack deep enough to become a tape, and a loop that wanders along it.
    fn tape_program(&mut self) -> Result<String> {
        self.steady = self.choices.ratio(7, 8)?;
        let depth = *self.choices.choose(&[1024, 1030, 1500, 2100])?;
        let cells = entropy(self.choices.arbitrary::<u8>()?.into(), depth);
        let start: String =
            cells.iter().map(|byte| char::from(if byte % 4 == 0 { 0 } else { byte % 32 })).collect();
        Ok(format!("{start}.i\u{1}.+.w{}.i\u{1}.+.a{DUMP}", self.tape_block(2)?))
    }

    fn tape_block(&mut self, depth: u32) -> Result<String> {
        (0..self.choices.int_in_range(2..=6)?).map(|_| self.tape_statement(depth)).collect()
    }

    fn tape_statement(&mut self, depth: u32) -> Result<String> {
        let turn = self.pick(&[TURN_LEFT, TURN_RIGHT])?;
        Ok(match self.choices.int_in_range(0..=if depth == 0 { 7 } else { 10 })? {
            0..=2 => turn.repeat(*self.choices.choose(&[1, 2, 3, 9, 35, 70])?),
            3 => add_modulo(self.choices.int_in_range(0..=255)?, 256),
            4 if self.choices.ratio(1, 2)? => self.dividing_loop()?,
            4 => self.counted_loop()?,
            5 => format!(".c.w{}.c.a", turn.repeat(*self.choices.choose(&[1, 3, 9])?)),
            6 => self.statement(0)?,
            7 => self.pick(&[".c.o", ".s.i", ".v", ".v.c.t.v.m.+", ".+.c", ".t.t.v.m.m.v", ".m.n"])?,
            8 => format!(".c.w{}\0.a", self.tape_block(depth - 1)?),
            9 => format!(".i@.x{}.i@.a", self.tape_block(depth - 1)?),
            _ => {
                let (before, after) = *self.choices.choose(&[(".c", ".+"), (".t", ".m"), (".s.s", "ab")])?;
                format!("{before}.i@.x{}00.a{after}", self.tape_block(depth - 1)?)
            }
        })
    }

    /// Plain code, or recursion that counts the top cell down.
    fn contents(&mut self) -> Result<String> {
        let (before, after) = (self.statement(1)?, self.statement(1)?);
        Ok(match self.choices.int_in_range(0..=4)? {
            0 => self.block(2)?,
            1 => format!(".c\u{1}.x\u{1}.-.e.t\u{1}.-.e.m.+{after}.t.s.m.d.a"),
            2 => format!(".c\0.x\u{1}.-.e{after}.d.a{before}"),
            3 => format!(".i\u{9}.x{before}.t.p.m.e{after}.d.a"),
            _ => format!(".c\0.x.c.n\u{1}.-.e.e.s.d.a{before}"),
        })
    }
}
