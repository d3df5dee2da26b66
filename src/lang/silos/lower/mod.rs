//! From statements to bytecode.
//!
//! Variables are cells of memory. Those that are ASCII become registers that are *mapped* to their cells, so
//! the machine keeps them in the processor and still finds them if a computed address hits one.

mod arithmetic;

use std::collections::HashMap;
use std::ops::Range;

use super::functions;
use super::parse::{List, Mark, Program, Statement, Value, Variable};
use crate::runtime::printable;
use crate::vm::Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
use crate::vm::{Builder, Function, FunctionId, Label, Operand, Operation, Register, Stack, Target, Word};

/// There are so many stacks, and so many queues.
const LISTS: i32 = 32;
const ASCII: usize = 128;

struct Lowering<'a> {
    code: Builder,
    cells: usize,
    /// The label of each mark, and the index of the statement that is it.
    marks: HashMap<(Mark, &'a [u16]), (Label, usize)>,
    variables: [Option<Register>; ASCII],
    temporaries: Vec<Register>,
    /// The high surrogate that waits for its other half, in a program that may write one.
    surrogate: Option<Register>,
    /// The machine's number for stack 0. The queues follow the stacks.
    first_stack: Option<u8>,
    functions: HashMap<&'static str, FunctionId>,
}

pub fn lower(program: &Program) -> Builder {
    let mut code = Builder::new(Word::Int32);
    code.fix_memory(program.cells, program.cells_span.clone());
    let mut marks = HashMap::new();
    for (index, (span, statement)) in program.statements.iter().enumerate() {
        let Statement::Mark(mark, name) = statement else { continue };
        if marks.try_reserve(1).is_err() {
            code.run_out_of_memory();
            return code;
        }
        let (_, definition) = *marks.entry((*mark, &name[..])).or_insert_with(|| (code.label(), index));
        if definition != index {
            code.warn(span.clone(), "this line is ignored, since the name is already taken");
        }
    }
    let prints_units =
        program.statements.iter().any(|(_, statement)| matches!(statement, Statement::PrintCharacter(_)));
    let mut lowering = Lowering {
        cells: program.cells,
        marks,
        variables: [None; ASCII],
        temporaries: Vec::new(),
        surrogate: prints_units.then(|| code.temporary()),
        first_stack: None,
        functions: HashMap::new(),
        code,
    };
    for (index, (span, statement)) in program.statements.iter().enumerate() {
        if !lowering.code.has_failed() {
            lowering.line(index, span, statement);
        }
    }
    lowering.code
}

/// Returns the machine's number for the first of them.
fn declare_lists(code: &mut Builder) -> u8 {
    let mut numbers = Vec::new();
    for kind in ["stack", "queue"] {
        for number in 0..LISTS {
            numbers.push(code.stack(format!("{kind}{number}"), "it is empty"));
        }
    }
    numbers[0]
}

/// The highest that it names, or that it reads or writes without naming it.
fn highest_variable(statement: &Statement) -> Option<Variable> {
    let of = |value: &Value| if let Value::Variable(variable) = *value { Some(variable) } else { None };
    match statement {
        Statement::Go(_, _, Some(x)) | Statement::PrintCharacter(x) => of(x),
        Statement::Set(x, y) | Statement::Add(_, x, y) => of(x).max(of(y)),
        Statement::Take(_, x) => of(x).max(Some(b'm'.into())),
        Statement::Random(x) => of(x).max(Some(b'r'.into())),
        Statement::ReadInteger => Some(b'i'.into()),
        Statement::PrintInteger(variable, _) => Some(*variable),
        Statement::Update(variable, _, x) | Statement::Assign(variable, x) | Statement::Load(variable, x) => {
            of(x).max(Some(*variable))
        }
        Statement::Evaluate(variable, expression) => expression.variables().max().max(Some(*variable)),
        _ => None,
    }
}

/// Values and variables. Each method that may need a temporary is told which one it may use.
impl Lowering<'_> {
    fn temporary(&mut self, index: usize) -> Register {
        while self.temporaries.len() <= index {
            self.temporaries.push(self.code.temporary());
        }
        self.temporaries[index]
    }

    /// `None` if it is not ASCII, and so stays in memory.
    fn register(&mut self, variable: Variable) -> Option<Register> {
        let slot = self.variables.get_mut(usize::from(variable))?;
        if slot.is_none() {
            let register = self.code.register(printable(&[variable as u8]));
            self.code.map(variable as u8, register);
            *slot = Some(register);
        }
        *slot
    }

    fn ascii(&mut self, variable: u8) -> Register {
        self.register(variable.into()).expect("it is ASCII")
    }

    fn in_register(&mut self, value: Value, spare: usize) -> Register {
        if let Value::Variable(variable) = value
            && let Some(register) = self.register(variable)
        {
            return register;
        }
        let spare = self.temporary(spare);
        match value {
            Value::Integer(integer) => self.code.copy(spare, integer),
            Value::Variable(variable) => {
                self.code.copy(spare, i32::from(variable));
                self.code.copy(spare, Operand::Cell(spare));
            }
        }
        spare
    }

    fn operand(&mut self, value: Value, spare: usize) -> Operand {
        match value {
            Value::Integer(integer) => integer.into(),
            Value::Variable(_) => self.in_register(value, spare).into(),
        }
    }

    fn target(&mut self, variable: Variable, spare: usize) -> Target {
        match self.register(variable) {
            Some(register) => register.into(),
            None => Target::Cell(self.in_register(Value::Integer(variable.into()), spare)),
        }
    }

    /// The variable at an address, if that is a letter's code. Any other way to a register's cell is slow.
    fn letter_at(&self, address: Value) -> Option<Variable> {
        let Value::Integer(address) = address else { return None };
        let letter = u8::try_from(address).ok().filter(|&letter| usize::from(letter) < self.cells)?;
        letter.is_ascii_alphabetic().then_some(letter.into())
    }

    fn function(&mut self, function: Function) -> FunctionId {
        *self.functions.entry(function.name).or_insert_with(|| self.code.function(function))
    }
}

impl Lowering<'_> {
    fn line(&mut self, index: usize, span: &Range<usize>, statement: &Statement) {
        self.code.command(span.clone());
        match statement {
            _ if highest_variable(statement).is_some_and(|variable| usize::from(variable) >= self.cells) => {
                self.code
                    .warn(span.clone(), "this does nothing, since one of its variables is outside memory");
            }
            Statement::Nothing(Some(why)) => {
                self.code.warn(span.clone(), &format!("this line is ignored, since {why}"));
            }
            Statement::Nothing(None) => {}
            Statement::Mark(mark, name) => {
                let (label, definition) = self.marks[&(*mark, &name[..])];
                if definition == index {
                    self.code.bind(label);
                }
            }
            // A statement that fails jumps to its end.
            _ => {
                let end = self.code.label();
                self.statement(statement, end);
                self.code.bind(end);
            }
        }
    }

    fn statement(&mut self, statement: &Statement, end: Label) {
        match *statement {
            Statement::Go(mark, ref name, condition) => self.go(mark, name, condition, end),
            Statement::Return => self.code.return_if_called(),
            Statement::Assign(variable, value) => self.assign(variable, value),
            Statement::Set(address, value) if let Some(variable) = self.letter_at(address) => {
                self.assign(variable, value)
            }
            Statement::Set(address, value) => {
                let value = self.operand(value, 0);
                let address = self.in_register(address, 1);
                self.code.copy(Target::Cell(address), value);
            }
            Statement::Load(variable, address) if let Some(source) = self.letter_at(address) => {
                self.assign(variable, Value::Variable(source));
            }
            Statement::Load(variable, address) => {
                let address = self.in_register(address, 0);
                let target = self.target(variable, 1);
                self.code.copy(target, Operand::Cell(address));
            }
            Statement::Update(variable, operator, value) => self.update(variable, operator, value, end),
            Statement::Evaluate(variable, ref expression) => self.evaluate(variable, expression, end),
            Statement::Add(list, number, value) => {
                let Some(stack) = self.list(list, number, end) else { return };
                let value = self.operand(value, 1);
                self.code.push(stack, value);
            }
            Statement::Take(list, number) => self.take(list, number, end),
            Statement::Print(ref text) if text.is_empty() => {}
            Statement::Print(ref text) => {
                self.drop_surrogate();
                self.code.print(text.as_bytes());
            }
            Statement::PrintInteger(variable, ends_line) => {
                self.drop_surrogate();
                let value = self.operand(Value::Variable(variable), 0);
                self.code.copy(Target::Decimal, value);
                self.code.print(if ends_line { b"\n" } else { b"" });
            }
            Statement::PrintCharacter(value) => self.print_unit(value, end),
            Statement::ReadInteger => {
                let read = self.function(Function::general("read_integer", functions::read_integer));
                let variable = self.ascii(b'i');
                self.code.invoke(variable, read, variable, 0);
            }
            Statement::LoadLine => {
                let load = self.function(Function::general("load_line", functions::load_line));
                self.code.perform(load, 0, 0);
            }
            Statement::Random(bound) => {
                let random = self.function(Function::general("random", functions::random));
                let bound = self.operand(bound, 0);
                let variable = self.ascii(b'r');
                self.code.invoke(variable, random, bound, 0);
            }
            Statement::Mark(..) | Statement::Nothing(_) => {}
        }
    }

    fn assign(&mut self, variable: Variable, value: Value) {
        let value = self.operand(value, 0);
        let target = self.target(variable, 1);
        self.code.copy(target, value);
    }

    fn go(&mut self, mark: Mark, name: &[u16], condition: Option<Value>, end: Label) {
        let label = self.marks.get(&(mark, name)).map(|&(label, _)| label);
        if let Some(condition) = condition {
            let tested = self.in_register(condition, 0);
            match label {
                Some(label) => return self.code.jump_if(tested, Greater, 0, label),
                None => self.code.jump_if(tested, LessOrEqual, 0, end),
            }
        }
        match (mark, label) {
            (Mark::Label, Some(label)) => self.code.jump(label),
            (Mark::Function, Some(label)) => self.code.call(label),
            (Mark::Label, None) => self.code.mistake("there is no label with this name"),
            (Mark::Function, None) => self.code.mistake("there is no function with this name"),
        }
    }

    /// The machine's stack for a stack or a queue. `None` if there surely is none with that number.
    fn list(&mut self, list: List, number: Value, end: Label) -> Option<Stack> {
        let first_stack = *self.first_stack.get_or_insert_with(|| declare_lists(&mut self.code));
        let first = i32::from(first_stack) + if list == List::Queue { LISTS } else { 0 };
        if let Value::Integer(number) = number {
            return (0..LISTS).contains(&number).then(|| Stack::Fixed((first + number) as u8));
        }
        let number = self.in_register(number, 0);
        let machine_number = self.temporary(0);
        self.code.jump_if(number, Less, 0, end);
        self.code.jump_if(number, GreaterOrEqual, LISTS, end);
        self.code.compute(machine_number, Operation::Add, number, first);
        Some(Stack::Numbered(machine_number))
    }

    fn take(&mut self, list: List, number: Value, end: Label) {
        let Some(stack) = self.list(list, number, end) else { return };
        let variable = self.ascii(b'm');
        self.code.copy(variable, 0);
        self.code.jump_if_empty(stack, end);
        match list {
            List::Stack => self.code.pop(variable, stack),
            List::Queue => self.code.dequeue(variable, stack),
        }
    }

    /// Any output but its other half turns a waiting surrogate into `?`.
    fn drop_surrogate(&mut self) {
        if let Some(surrogate) = self.surrogate {
            self.code.unless(surrogate, Equal, 0, |code| {
                code.print(b"?");
                code.copy(surrogate, 0);
            });
        }
    }

    fn print_unit(&mut self, value: Value, end: Label) {
        let surrogate = self.surrogate.expect("a program with this statement has one");
        let value = self.operand(value, 0);
        let unit = self.temporary(0);
        let other = self.code.label();
        self.code.compute(unit, Operation::And, value, i32::from(u16::MAX));
        self.code.jump_if(unit, GreaterOrEqual, ASCII as i32, other);
        self.code.jump_if(surrogate, NotEqual, 0, other);
        self.code.copy(Target::Byte, unit);
        self.code.jump(end);
        self.code.bind(other);
        let write = self.function(Function::general("write_unit", functions::write_unit));
        self.code.invoke(surrogate, write, unit, surrogate);
    }
}
