//! From commands to bytecode.
//!
//! The cube is in memory, and functions turn it and sum its faces. But most loops read a face far more often
//! than they turn, so each location of the cube is also *cached* in a register. A turn makes the caches stale. They
//! are refreshed when they are read, and before any jump, so that code at a label can rely on them. The optimiser
//! drops each refresh whose result is not used.

mod flow;

use rustc_hash::FxHashMap;

use super::control::Control;
use super::parse::{Argument, Command, Program};
use super::{cube, functions};
use crate::vm::Comparison::{Equal, Greater, GreaterOrEqual, Less, NotEqual};
use crate::vm::{Builder, Function, FunctionId, Label, Operand, Operation, Register, Target, Word};

/// The locations that follow the six faces.
pub const NOTEPAD: i32 = 6;
pub const INPUT: i32 = 7;
const LOCATIONS: usize = 9;
/// An argument that comes to this is as good as none.
const BARE: i32 = -1;
/// What `𝕀` gives if the input has no number.
const NO_NUMBER: i32 = 154;
const NO_SUCH_LOCATION: &str = "there is no location with this number; they run from 0 to 8";

/// The turns of the faces, in the order of their numbers, and then of the middle layers.
pub const TURNS: &str = "ULFRBDMES";
pub const HALF_TURNS: &str = "ỤḶḞṚḄḌṂẸṢ";
pub const BACK_TURNS: &str = "ụḷḟṛḅḍṃẹṣ";
/// The commands whose argument is a location, by the one that they take when bare.
const ON_NOTEPAD: &str = "+*^%@?!&()";
const ON_INPUT: &str = ":-/_=<>·|⊕«»";
const OTHERS: &str = "→←↔~$■rs⇒f\n{}";

#[derive(Clone, Copy)]
struct Cache {
    register: Register,
    is_stale: bool,
}

struct Lowering<'a> {
    code: Builder,
    program: &'a Program,
    control: &'a Control,
    flow: flow::Flow,
    functions: FxHashMap<&'static str, FunctionId>,

    notepad: Register,
    input: Register,
    /// These hold an argument that is worked out, a value that is about to be used, and the layer.
    argument: Register,
    value: Register,
    layer: Option<Register>,
    /// `None` if the program computes the name of a variable. Each is then the cell at its letter's code.
    variables: Option<FxHashMap<i32, Register>>,
    /// For each location of the cube that the program names.
    caches: [Option<Cache>; LOCATIONS],
    /// In a program with an `s`: 1 once that has run, and the code that then ends the program.
    solving: Option<(Register, Label)>,
}

pub fn lower(program: &Program) -> Builder {
    let mut code = Builder::new(Word::Int32);
    let control = Control::new(program);
    let notepad = code.register("notepad");
    let value = code.temporary();
    let input = code.register("input");
    let argument = code.temporary();
    let mut caches = [None; LOCATIONS];
    let mut computes_names = false;
    for command in &program.commands {
        let takes_locations = ON_NOTEPAD.contains(command.name) || ON_INPUT.contains(command.name);
        for &argument in program.arguments(command) {
            computes_names |=
                "→←↔".contains(command.name) && matches!(argument, Argument::Value(_) | Argument::Input);
            let location = match argument {
                Argument::Digit(location) if takes_locations => location,
                Argument::Value(location) | Argument::LayerValue(location) => location,
                _ => continue,
            };
            if usize::from(location) < cube::FACES || i32::from(location) == cube::UNSOLVED {
                caches[usize::from(location)]
                    .get_or_insert_with(|| Cache { register: code.temporary(), is_stale: true });
            }
        }
    }
    let has_solve_mode = program.commands.iter().any(|command| command.name == 's');
    let mut lowering = Lowering {
        program,
        control: &control,
        flow: flow::Flow::new(program, &control, &mut code),
        functions: FxHashMap::default(),
        notepad,
        input,
        argument,
        value,
        layer: None,
        variables: (!computes_names).then(FxHashMap::default),
        caches,
        solving: has_solve_mode.then(|| (code.temporary(), code.label())),
        code,
    };
    let solve = lowering.function(Function::writing("solve", cube::solve));
    lowering.code.perform(solve, 0, 0);
    lowering.code.copy(input, -1);
    lowering.all_commands();
    lowering.code
}

/// Locations.
impl Lowering<'_> {
    fn function(&mut self, function: Function) -> FunctionId {
        *self.functions.entry(function.name).or_insert_with(|| self.code.function(function))
    }

    fn look_at_cube(&mut self, to: Register, location: impl Into<Operand>) {
        let value = self.function(Function::reading("cube_value", cube::value));
        self.code.invoke(to, value, location, 0);
    }

    fn refresh_caches(&mut self) {
        for location in 0..LOCATIONS {
            if self.caches[location].is_some() {
                self.fixed_location(location as i32);
            }
        }
    }

    fn fixed_location(&mut self, location: i32) -> Register {
        match (location, self.caches.get_mut(location as usize)) {
            (NOTEPAD, _) => self.notepad,
            (INPUT, _) => self.input,
            (_, Some(Some(cache))) => {
                let register = cache.register;
                if cache.is_stale {
                    cache.is_stale = false;
                    self.look_at_cube(register, location);
                }
                register
            }
            _ => {
                self.code.mistake(NO_SUCH_LOCATION);
                self.value
            }
        }
    }

    fn check_location(&mut self, number: Register) {
        self.code.unless(number, GreaterOrEqual, 0, |code| code.fault(NO_SUCH_LOCATION));
        self.code.unless(number, Less, LOCATIONS as i32, |code| code.fault(NO_SUCH_LOCATION));
    }

    /// The register that has the value of location `n`.
    fn location(&mut self, n: Operand, when_bare: i32) -> Register {
        let Self { argument, value, notepad, input, .. } = *self;
        if let Operand::Constant(n) = n {
            return self.fixed_location(if n == BARE { when_bare } else { n });
        }
        self.code.copy(argument, n);
        self.code.unless(argument, NotEqual, BARE, |code| code.copy(argument, when_bare));
        self.check_location(argument);
        self.look_at_cube(value, argument);
        self.code.unless(argument, NotEqual, NOTEPAD, |code| code.copy(value, notepad));
        self.code.unless(argument, NotEqual, INPUT, |code| code.copy(value, input));
        value
    }
}

/// The commands that run once for each argument.
impl Lowering<'_> {
    /// Writes `run` for each argument, or else once bare. It is given the argument and the layer.
    fn for_each_argument(&mut self, command: &Command, mut run: impl FnMut(&mut Self, Operand, Operand)) {
        let arguments = self.program.arguments(command);
        // At the end of input, `𝕀` is left out. So with no other argument, the first one decides if the run is bare.
        let always_runs =
            |it: &Argument| matches!(it, Argument::Digit(_) | Argument::Letter(_) | Argument::Value(_));
        let is_sure_to_run = arguments.iter().any(always_runs);
        let has_read =
            (!is_sure_to_run && arguments.contains(&Argument::Input)).then_some(self.flow.has_read);
        if let Some(flag) = has_read {
            self.code.copy(flag, 0);
        }
        let mut layer = Operand::Constant(0);
        for &argument in arguments {
            match argument {
                Argument::Digit(n) | Argument::Letter(n) => run(self, i32::from(n).into(), layer),
                Argument::Value(location) => {
                    let n = self.fixed_location(location.into());
                    run(self, n.into(), layer);
                }
                Argument::Layer(digit) => layer = self.extend_layer(layer, i32::from(digit).into()),
                Argument::LayerValue(location) => {
                    let digit = self.fixed_location(location.into());
                    layer = self.extend_layer(layer, digit.into());
                }
                Argument::Input => {
                    let skip = self.function(Function::general("skip_space", functions::skip_space));
                    let read = self.function(Function::general("read_numbers", functions::read_numbers));
                    self.code.invoke(self.value, skip, 0, 0);
                    self.if_zero(self.value, |this| {
                        if let Some(flag) = has_read {
                            this.code.copy(flag, 1);
                        }
                        this.code.invoke(this.argument, read, 1, NO_NUMBER);
                        run(this, this.argument.into(), layer);
                    });
                }
            }
        }
        if let Some(flag) = has_read {
            self.if_zero(flag, |this| run(this, BARE.into(), layer));
        } else if !is_sure_to_run {
            run(self, BARE.into(), layer);
        }
    }

    fn if_zero(&mut self, register: Register, write: impl FnOnce(&mut Self)) {
        let after = self.code.label();
        self.refresh_caches();
        self.code.jump_if(register, NotEqual, 0, after);
        write(self);
        self.refresh_caches();
        self.code.bind(after);
    }

    fn extend_layer(&mut self, layer: Operand, digit: Operand) -> Operand {
        if let (Operand::Constant(layer), Operand::Constant(digit)) = (layer, digit) {
            return layer.wrapping_mul(10).wrapping_add(digit).into();
        }
        let register = *self.layer.get_or_insert_with(|| self.code.temporary());
        self.code.compute(register, Operation::Multiply, layer, 10);
        self.code.compute(register, Operation::Add, register, digit);
        register.into()
    }

    fn plain_command(&mut self, command: &Command) {
        let position_in = |names: &str| names.chars().position(|name| name == command.name);
        if let Some(turn) = position_in(TURNS) {
            self.for_each_argument(command, |this, n, layer| this.turn(turn, layer, n));
        } else if let Some(turn) = position_in(HALF_TURNS) {
            self.turn(turn, 0.into(), 2.into());
        } else if let Some(turn) = position_in(BACK_TURNS) {
            self.turn(turn, 0.into(), 3.into());
        } else {
            if [ON_NOTEPAD, ON_INPUT, OTHERS].into_iter().all(|names| !names.contains(command.name)) {
                self.code.warn(command.span(), "this is no command, so it does nothing");
            }
            self.for_each_argument(command, |this, n, _| this.run(command.name, n));
        }
    }

    /// `turn` is an index into [`TURNS`].
    fn turn(&mut self, turn: usize, layer: Operand, count: Operand) {
        let function = match turn {
            0 => Function::writing("turn_up", cube::turn::<0>),
            1 | 6 => Function::writing("turn_left", cube::turn::<1>),
            2 | 8 => Function::writing("turn_front", cube::turn::<2>),
            3 => Function::writing("turn_right", cube::turn::<3>),
            4 => Function::writing("turn_back", cube::turn::<4>),
            _ => Function::writing("turn_down", cube::turn::<5>),
        };
        // A middle layer turns as layer 1 of a face does.
        let is_middle = turn >= cube::FACES;
        self.change_cube(function, if is_middle { 1.into() } else { layer }, count);
    }

    fn change_cube(&mut self, function: Function, x: Operand, y: Operand) {
        let Self { value, argument, .. } = *self;
        let function = self.function(function);
        if self.solving.is_some() {
            self.look_at_cube(value, cube::UNSOLVED);
        }
        self.code.perform(function, x, y);
        for cache in self.caches.iter_mut().flatten() {
            cache.is_stale = true;
        }
        // In solve mode, the program ends when a change takes the flag for an unsolved cube from 1 to 0.
        if let Some((solving, solved)) = self.solving {
            self.look_at_cube(argument, cube::UNSOLVED);
            self.code.compute(value, Operation::And, value, solving);
            self.code.jump_if(value, Greater, argument, solved);
        }
    }

    /// One run of a command that is no turn, and moves control nowhere.
    fn run(&mut self, name: char, n: Operand) {
        match name {
            '→' | '←' | '↔' => self.use_variable(name, n),
            '~' if matches!(n, Operand::Constant(1 | BARE)) => self.code.copy(self.input, Operand::Input),
            '~' | '$' => {
                let read = self.function(match name {
                    '~' => Function::general("read_bytes", functions::read_bytes),
                    _ => Function::general("read_numbers", functions::read_numbers),
                });
                self.code.invoke(self.input, read, n, self.input);
            }
            '■' => {
                let write = self.function(Function::general("write_cube", functions::write_cube));
                self.code.perform(write, 0, 0);
            }
            'r' => self.change_cube(Function::general("read_cube", functions::read_cube), 0.into(), 0.into()),
            's' if let Some((solving, _)) = self.solving => self.code.copy(solving, 1),
            '&' => match n {
                Operand::Constant(BARE) => self.code.end(),
                _ => {
                    if let Operand::Register(n) = n {
                        self.code.unless(n, NotEqual, BARE, Builder::end);
                    }
                    let x = self.location(n, NOTEPAD);
                    self.code.unless(x, Equal, 0, Builder::end);
                }
            },
            _ if ON_NOTEPAD.contains(name) || ON_INPUT.contains(name) => {
                let x = self.location(n, if ON_INPUT.contains(name) { INPUT } else { NOTEPAD });
                self.use_value(name, x);
            }
            _ => {}
        }
    }

    fn use_value(&mut self, name: char, x: Register) {
        let notepad = self.notepad;
        let operation = match name {
            ':' => return self.code.copy(notepad, x),
            '%' => return self.code.copy(Target::Decimal, x),
            '@' => return self.code.copy(Target::Byte, x),
            '^' => {
                let power = self.function(Function::reading("power", power));
                return self.code.invoke(notepad, power, notepad, x);
            }
            '/' | '_' => {
                let operation = if name == '/' { Operation::Divide } else { Operation::Remainder };
                return self.code.unless(x, Equal, 0, |code| code.compute(notepad, operation, notepad, x));
            }
            '+' => Operation::Add,
            '-' => Operation::Subtract,
            '*' => Operation::Multiply,
            '=' => Operation::Compare(Equal),
            '<' => Operation::Compare(Less),
            '>' => Operation::Compare(Greater),
            '·' => Operation::And,
            '|' => Operation::Or,
            '⊕' => Operation::Xor,
            '«' => Operation::ShiftLeft,
            _ => Operation::ShiftRight,
        };
        self.code.compute(notepad, operation, notepad, x);
    }

    fn use_variable(&mut self, name: char, n: Operand) {
        let letters = i32::from(b'a')..=i32::from(b'z');
        let Self { notepad, argument, value, .. } = *self;
        let done = self.code.label();
        let (source, target) = match (n, &mut self.variables) {
            (Operand::Constant(n), _) if !letters.contains(&n) => return,
            (Operand::Constant(n), Some(variables)) => {
                let variable = *variables.entry(n).or_insert_with(|| self.code.register(char::from(n as u8)));
                (variable.into(), variable.into())
            }
            _ => {
                self.code.copy(argument, n);
                self.code.jump_if(argument, Less, *letters.start(), done);
                self.code.jump_if(argument, Greater, *letters.end(), done);
                (Operand::Cell(argument), Target::Cell(argument))
            }
        };
        match name {
            '→' => self.code.copy(target, notepad),
            '←' => self.code.copy(notepad, source),
            _ => {
                self.code.copy(value, source);
                self.code.copy(target, notepad);
                self.code.copy(notepad, value);
            }
        }
        self.code.bind(done);
    }
}

/// `^`. What does not fit gives the least value.
fn power(_: &[i32], base: i32, exponent: i32) -> i32 {
    match (base, u32::try_from(exponent)) {
        (_, Ok(exponent)) => base.checked_pow(exponent).unwrap_or(i32::MIN),
        (0, _) => i32::MIN,
        (1 | -1, _) => base.pow(exponent.unsigned_abs() % 2),
        _ => 0,
    }
}
