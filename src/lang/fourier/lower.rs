//! From commands to bytecode.
//!
//! A *step* is one command with the operators before it. They all remember the same accumulator, and finish
//! from the last to the first once the command has run. So `-*2` is `x = A; A = 2; A = x * A; A = x - A`.

use rustc_hash::FxHashMap;

use super::brackets::{self, Situation};
use super::functions;
use super::parse::{Command, Kind, parse};
use crate::runtime::{Error, Stop, printable, probe};
use crate::vm::Comparison::{Equal, Greater, GreaterOrEqual, Less, NotEqual};
use crate::vm::{
    Builder, Function, FunctionId, Host, Label, Operand, Operation, Register, Source, Stack, Target, Word,
};

/// The state of conditions is what a comparison gives, which is 0 or 1, or else is idle.
const FALSE: i32 = 0;
const IDLE: i32 = 2;

/// Where the open loops are not known, nothing else is either.
const UNKNOWN: Situation = Situation { opener: None, depth: 0, may_be_idle: true, may_be_decided: true };

/// The open loops, where they must be tracked as the program runs. Each is its target, and then its number.
struct OpenLoops {
    stack: Stack,
    /// The body of each loop by its number, and the switch that goes to the one whose number is in `number`.
    bodies: Vec<Label>,
    dispatch: Label,
    number: Register,
    target: Register,
}

struct Lowering<'a> {
    code: Builder,
    text: &'a [u8],
    commands: &'a [Command],
    /// One before each command, and one at the end.
    labels: Vec<Label>,
    next_braces: Vec<Option<u32>>,
    open_loops: Option<OpenLoops>,
    holds_output: bool,
    functions: FxHashMap<&'static str, FunctionId>,

    accumulator: Register,
    /// What the operators of this step remember.
    remembered: Register,
    /// The state of conditions, and the value that `{` has saved.
    state: Register,
    saved: Register,
    variables: FxHashMap<char, Register>,
    /// The target of the open loop at each depth.
    targets: Vec<Register>,
}

pub fn lower(source: &Source) -> Result<Builder, Error> {
    let commands = parse(source)?;
    brackets::check_room(&commands).map_err(|_| Error::too_large_to_parse())?;
    let next_braces = brackets::next_braces(&commands);
    let situations = brackets::situations(&commands, &next_braces);
    let mut code = Builder::new(Word::Exact);
    let mut lowering = Lowering {
        text: &source.text,
        commands: &commands,
        labels: (0..=commands.len()).map(|_| code.label()).collect(),
        next_braces,
        holds_output: commands.iter().any(|command| command.kind == Kind::Plain('@')),
        functions: FxHashMap::default(),
        accumulator: code.register("accumulator"),
        remembered: code.temporary(),
        state: code.temporary(),
        saved: code.temporary(),
        variables: FxHashMap::default(),
        targets: Vec::new(),
        open_loops: situations.is_none().then(|| OpenLoops {
            stack: Stack::Fixed(code.stack("loops", "no loop is open")),
            bodies: Vec::new(),
            dispatch: code.label(),
            number: code.temporary(),
            target: code.temporary(),
        }),
        code,
    };
    lowering.program(situations.as_deref());
    Ok(lowering.code)
}

impl Lowering<'_> {
    fn program(&mut self, situations: Option<&[Option<Situation>]>) {
        self.code.copy(self.state, IDLE);
        // The first command of the current step.
        let mut first = 0;
        for (index, command) in self.commands.iter().enumerate() {
            if matches!(command.kind, Kind::Operator(_)) || self.code.has_failed() {
                continue;
            }
            self.code.bind(self.labels[first]);
            // A command that is never reached has no situation, and gets no code.
            let situation = situations.map_or(Some(UNKNOWN), |situations| situations[index]);
            if let Some(situation) = situation {
                self.code.command(self.commands[first].span().start..command.span().end);
                self.step(&self.commands[first..index], index, situation);
            }
            first = index + 1;
        }
        if let Some(operator) = self.commands.get(first) {
            self.code.warn(operator.span(), "the code ends before this operator has its second operand");
        }
        self.code.bind(self.labels[first]);
        if let Some(OpenLoops { bodies, dispatch, number, .. }) = self.open_loops.take() {
            self.code.end();
            self.code.bind(dispatch);
            self.code.switch(number, bodies);
        }
    }

    fn variable(&mut self, name: char) -> Register {
        let new = || self.code.register(printable(name.encode_utf8(&mut [0; 4]).as_bytes()));
        *self.variables.entry(name).or_insert_with(new)
    }

    fn function(
        &mut self,
        name: &'static str,
        body: fn(&mut Host<'_>, i64, i64) -> Result<i64, Stop>,
    ) -> FunctionId {
        *self.functions.entry(name).or_insert_with(|| self.code.function(Function::general(name, body)))
    }

    /// What the command makes the accumulator, if that is all that it does and takes no working out.
    fn operand(&mut self, command: Command) -> Option<Operand> {
        match command.kind {
            Kind::Load(name) => Some(self.variable(name).into()),
            Kind::Number => {
                let digits = str::from_utf8(&self.text[command.span()]).ok()?;
                digits.parse().ok().map(Operand::Constant)
            }
            _ => None,
        }
    }

    fn step(&mut self, operators: &[Command], index: usize, situation: Situation) {
        let accumulator = self.accumulator;
        let command = self.commands[index];
        match (operators, self.operand(command)) {
            ([], Some(value)) => return self.code.copy(accumulator, value),
            (&[operator], Some(value)) => return self.operate(operator, accumulator, value),
            ([], None) => {}
            _ => self.code.copy(self.remembered, accumulator),
        }
        if !operators.is_empty() {
            self.code.blame(command.span());
        }
        match command.kind {
            _ if let Some(value) = self.operand(command) => self.code.copy(accumulator, value),
            Kind::Plain('(') => self.open_loop(index, situation),
            Kind::Plain(')') => self.close_loop(operators, index, situation),
            Kind::Plain('{') => self.open_brace(operators, index, situation),
            Kind::Plain('}') => self.close_brace(situation),
            _ => self.simple_command(command),
        }
        self.finish(operators);
    }

    /// Applies the operators of a step, once its command has run.
    fn finish(&mut self, operators: &[Command]) {
        for &operator in operators.iter().rev() {
            self.operate(operator, self.remembered, self.accumulator.into());
        }
    }

    fn operate(&mut self, operator: Command, x: Register, y: Operand) {
        let operation = match operator.kind {
            Kind::Operator('+') => Operation::Add,
            Kind::Operator('-') => Operation::Subtract,
            Kind::Operator('*') => Operation::Multiply,
            Kind::Operator('/') => Operation::FloorDivide,
            Kind::Operator('%') => Operation::Modulo,
            Kind::Operator('<') => Operation::Compare(Less),
            Kind::Operator('>') => Operation::Compare(Greater),
            Kind::Operator('=') => Operation::Compare(Equal),
            // What is left is `P`.
            _ if y == Operand::Constant(2) => {
                return self.code.compute(self.accumulator, Operation::Multiply, x, x);
            }
            _ => {
                let power = self.function("power", functions::power);
                self.code.blame(operator.span());
                return self.code.invoke(self.accumulator, power, x, y);
            }
        };
        if x == self.remembered {
            self.code.blame(operator.span());
        }
        self.code.compute(self.accumulator, operation, x, y);
    }

    fn simple_command(&mut self, command: Command) {
        let accumulator = self.accumulator;
        let mut invoke = |name, body| {
            let function = self.function(name, body);
            self.code.invoke(accumulator, function, accumulator, 0);
        };
        match command.kind {
            Kind::Plain('I') => invoke("read", functions::read),
            Kind::Plain('r') => invoke("random", functions::random),
            Kind::Plain('L') => invoke("logarithm", functions::logarithm),
            Kind::Plain('^') => self.code.compute(accumulator, Operation::Add, accumulator, 1),
            Kind::Plain('v') => self.code.compute(accumulator, Operation::Subtract, accumulator, 1),
            Kind::Plain(';') => self.code.unless(accumulator, GreaterOrEqual, 0, |code| {
                code.fault("`;` needs a number that is not negative");
            }),
            Kind::Plain('o' | 'a' | '@') | Kind::Text => self.output(command),
            Kind::Number => self.long_number(&self.text[command.span()]),
            Kind::Store(name) => {
                let variable = self.variable(name);
                self.code.copy(variable, accumulator);
            }
            Kind::BadStore => self.code.mistake("this character is a command, and cannot name a variable"),
            Kind::Unfinished => {
                self.code
                    .warn(command.span(), "the code ends in the middle of this command, so it does nothing");
                self.code.end();
            }
            _ => {}
        }
    }

    /// One that does not fit an operand.
    fn long_number(&mut self, digits: &[u8]) {
        const DIGITS_PER_HALF: usize = 9;
        let accumulator = self.accumulator;
        if digits.len() > 2 * DIGITS_PER_HALF {
            if probe(digits.len()).is_err() {
                return self.code.run_out_of_memory();
            }
            let digits = digits.to_vec();
            let parse = Function::general("number", move |host, _, _| {
                host.afford(digits.len())?;
                host.parse(false, digits.clone())
            });
            let parse = self.code.function(parse);
            return self.code.invoke(accumulator, parse, 0, 0);
        }
        // The optimiser makes one constant of these.
        let value =
            |digits: &[u8]| digits.iter().fold(0, |value, digit| 10 * value + i32::from(digit - b'0'));
        let (upper, lower) = digits.split_at(digits.len() - DIGITS_PER_HALF);
        self.code.compute(accumulator, Operation::Multiply, value(upper), 10_i32.pow(DIGITS_PER_HALF as u32));
        self.code.compute(accumulator, Operation::Add, accumulator, value(lower));
    }

    fn output(&mut self, command: Command) {
        let between_backquotes = || &self.text[command.span().start + 1..command.span().end - 1];
        let function = match (command.kind, self.holds_output) {
            (Kind::Text, false) => return self.code.print(between_backquotes()),
            (Kind::Text, true) => {
                let text = between_backquotes().to_vec();
                let hold =
                    Function::general("hold_text", move |host, _, _| functions::output(host, &text, true));
                self.code.function(hold)
            }
            (Kind::Plain('o'), false) => return self.code.copy(Target::Decimal, self.accumulator),
            (Kind::Plain('o'), true) => self.function("hold_number", functions::hold_number),
            (Kind::Plain('a'), _) => self.function("write_character", functions::write_character),
            _ => self.function("take_back", functions::take_back),
        };
        if self.holds_output {
            self.code.perform(function, self.accumulator, 1);
        } else {
            self.code.print_ascii_or(self.accumulator, function);
        }
    }

    fn target(&mut self, depth: u32) -> Register {
        while self.targets.len() <= depth as usize {
            self.targets.push(self.code.temporary());
        }
        self.targets[depth as usize]
    }

    fn open_loop(&mut self, index: usize, situation: Situation) {
        if let Some(loops) = &mut self.open_loops {
            self.code.push(loops.stack, self.accumulator);
            self.code.push(loops.stack, loops.bodies.len() as i32);
            loops.bodies.push(self.labels[index + 1]);
        } else {
            let target = self.target(situation.depth);
            self.code.copy(target, self.accumulator);
        }
        self.code.copy(self.accumulator, 0);
    }

    /// It writes the way back. The way on follows it.
    fn close_loop(&mut self, operators: &[Command], index: usize, situation: Situation) {
        let accumulator = self.accumulator;
        let done = self.code.label();
        let again = match (&self.open_loops, situation.opener) {
            (&Some(OpenLoops { stack, dispatch, number, target, .. }), _) => {
                let [none_open, pop] = self.code.labels();
                self.code.jump_if_empty(stack, none_open);
                self.code.jump(pop);
                self.code.bind(none_open);
                self.code.end();
                self.code.bind(pop);
                self.code.pop(number, stack);
                self.code.pop(target, stack);
                self.code.jump_if(accumulator, Equal, target, done);
                self.code.push(stack, target);
                self.code.push(stack, number);
                dispatch
            }
            (None, None) => {
                self.code.warn(self.commands[index].span(), "no loop is open here, so this ends the program");
                return self.code.end();
            }
            (None, Some(opener)) => {
                let target = self.target(situation.depth - 1);
                let body = self.labels[opener as usize + 1];
                if operators.is_empty() {
                    return self.code.jump_if(accumulator, NotEqual, target, body);
                }
                self.code.jump_if(accumulator, Equal, target, done);
                body
            }
        };
        self.finish(operators);
        self.code.jump(again);
        self.code.bind(done);
    }

    /// Writes `if_idle` and `if_decided`, as far as each may be needed, with a test if both are.
    fn by_state(
        &mut self,
        situation: Situation,
        if_idle: impl FnOnce(&mut Self),
        if_decided: impl FnOnce(&mut Self),
    ) {
        if !situation.may_be_decided {
            return if_idle(self);
        }
        if !situation.may_be_idle {
            return if_decided(self);
        }
        let [decided, done] = self.code.labels();
        self.code.jump_if(self.state, NotEqual, IDLE, decided);
        if_idle(self);
        self.code.jump(done);
        self.code.bind(decided);
        if_decided(self);
        self.code.bind(done);
    }

    fn open_brace(&mut self, operators: &[Command], index: usize, situation: Situation) {
        let save = |this: &mut Self| {
            this.code.copy(this.saved, this.accumulator);
            this.code.copy(this.accumulator, 0);
        };
        let skip_if_false = |this: &mut Self| {
            let is_true = this.code.label();
            this.code.jump_if(this.state, NotEqual, FALSE, is_true);
            match this.next_braces[index] {
                Some(brace) => {
                    this.code.copy(this.accumulator, this.saved);
                    this.finish(operators);
                    this.become_idle();
                    this.code.jump(this.labels[brace as usize + 1]);
                }
                None => this.code.end(),
            }
            this.code.bind(is_true);
        };
        self.by_state(situation, save, skip_if_false);
    }

    fn close_brace(&mut self, situation: Situation) {
        let decide = |this: &mut Self| {
            this.code.compute(this.state, Operation::Compare(Equal), this.accumulator, this.saved)
        };
        self.by_state(situation, decide, Self::become_idle);
    }

    fn become_idle(&mut self) {
        self.code.copy(self.state, IDLE);
        self.code.copy(self.saved, 0);
    }
}
