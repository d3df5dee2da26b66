//! Skips, loops and functions.

use super::{BARE, INPUT, LOCATIONS, Lowering, NO_SUCH_LOCATION, NOTEPAD};
use crate::lang::cubically::control::{Control, Situation, callee};
use crate::lang::cubically::cube;
use crate::lang::cubically::parse::{Argument, Command, Program};
use crate::vm::Comparison::{Equal, NotEqual};
use crate::vm::{Builder, Function, FunctionId, Label, Operand, Operation, Register, Stack};

/// After the cube and the variables, memory has the count of functions so far. Then for each of
/// [`Flow::numbers`], it has the index of that function's entry, or 0 until there is one.
const FUNCTION_COUNT: usize = 128;
const FUNCTION_TABLE: usize = FUNCTION_COUNT + 1;
const NO_LOOP: &str = "no loop is open";

/// A switch that many places share, with the register that picks its label.
struct Dispatch {
    start: Label,
    index: Register,
    labels: Vec<Label>,
}

/// The open loops, where they must be tracked as the program runs. Each is its list, and then the index of its
/// body. A *list* of locations has a bit for each.
#[derive(Clone, Copy)]
struct OpenLoops {
    stack: Stack,
    own_list: Register,
    opener_list: Register,
}

pub struct Flow {
    /// The label of each command that a jump leads to, and of the end.
    labels: Vec<Option<Label>>,
    /// It leads to the bodies of such loops, and to the functions whose numbers are not certain.
    dispatch: Dispatch,
    open_loops: Option<OpenLoops>,
    /// The numbers of those functions, as far as they are called, in order.
    numbers: Vec<i32>,
    define: Option<FunctionId>,
    /// Whether an `𝕀` of the current command has found input.
    pub has_read: Register,
}

impl Flow {
    pub fn new(program: &Program, control: &Control, code: &mut Builder) -> Self {
        let mut labels = vec![None; program.commands.len() + 2];
        let mut numbers = Vec::new();
        for (index, command) in program.commands.iter().enumerate() {
            let number = callee(program.arguments(command)).filter(|_| command.name == 'f');
            if let Some(number) = number
                && number as usize >= control.known_functions.len()
            {
                numbers.push(number);
            }
            let skip = control.skips[index].map(|after| after as usize);
            let body = "(⇒".contains(command.name).then_some(index + 1);
            let function_0 = (number == Some(0)).then_some(control.known_functions[0]);
            for target in [skip, body, function_0].into_iter().flatten() {
                labels[target].get_or_insert_with(|| code.label());
            }
        }
        numbers.sort_unstable();
        numbers.dedup();
        code.fix_memory(FUNCTION_TABLE + numbers.len(), 0..0);
        let start = code.label();
        Self {
            labels,
            // No entry has the index 0.
            dispatch: Dispatch { start, index: code.temporary(), labels: vec![start] },
            open_loops: control.situations.is_none().then(|| OpenLoops {
                stack: Stack::Fixed(code.stack("loops", NO_LOOP)),
                own_list: code.temporary(),
                opener_list: code.temporary(),
            }),
            define: (!numbers.is_empty()).then(|| code.function(define(numbers.clone()))),
            numbers,
            has_read: code.temporary(),
        }
    }

    fn label(&self, command: usize) -> Label {
        self.labels[command].expect("each target has a label")
    }

    /// Returns the index by which the switch will lead to the command.
    fn add_entry(&mut self, command: usize) -> i32 {
        self.dispatch.labels.push(self.label(command));
        self.dispatch.labels.len() as i32 - 1
    }
}

/// Gives the next number to the function with this entry.
fn define(numbers: Vec<i32>) -> Function {
    Function::general("define", move |host, entry, _| {
        let cells = host.cells();
        if let Some(number) = cells[FUNCTION_COUNT].checked_add(1) {
            cells[FUNCTION_COUNT] = number;
            if let Ok(slot) = numbers.binary_search(&number) {
                cells[FUNCTION_TABLE + slot] = entry as i32;
            }
        }
        Ok(0)
    })
}

/// The list of the cube's locations that are not 0.
fn nonzero_locations(cells: &[i32], _: i32, _: i32) -> i32 {
    let is_nonzero = |location| cube::value(cells, location, 0) != 0;
    (0..LOCATIONS as i32).map(|location| i32::from(is_nonzero(location)) << location).sum()
}

impl Lowering<'_> {
    pub(super) fn all_commands(&mut self) {
        let commands = &self.program.commands;
        for (index, command) in commands.iter().enumerate() {
            self.bind(index);
            let situation = self.control.situations.as_ref().map(|situations| situations[index]);
            let is_reached = situation != Some(None);
            if is_reached && !self.code.has_failed() {
                self.code.command(command.span());
                self.command(index, command, situation.flatten());
            }
        }
        self.code.blame(0..0);
        self.bind(commands.len());
        self.code.end();
        if let Some((_, solved)) = self.solving {
            self.code.bind(solved);
            self.code.print(b"Solved!\n");
            self.code.end();
        }
        let dispatch = &mut self.flow.dispatch;
        self.code.bind(dispatch.start);
        if let [unused, first, ..] = &mut dispatch.labels[..] {
            *unused = *first;
            self.code.switch(dispatch.index, std::mem::take(&mut dispatch.labels));
        }
    }

    fn bind(&mut self, index: usize) {
        if let Some(label) = self.flow.labels[index] {
            self.refresh_caches();
            self.code.bind(label);
        }
    }

    /// The situation is `None` if the loops are tracked as the program runs.
    fn command(&mut self, index: usize, command: &Command, situation: Option<Situation>) {
        let skip = self.control.skips[index].map(|after| self.flow.label(after as usize));
        let is_idle_line_feed = command.name == '\n' && situation.is_some_and(|it| !it.is_in_function);
        if "?!)⇒f\n".contains(command.name) && !is_idle_line_feed {
            self.refresh_caches();
        }
        match (command.name, self.flow.open_loops) {
            ('?' | '!', _) => self.for_each_argument(command, |this, n, _| {
                let x = this.location(n, NOTEPAD);
                let skips = if command.name == '?' { Equal } else { NotEqual };
                let stays = if skips == Equal { NotEqual } else { Equal };
                match skip {
                    Some(after) => this.code.jump_if(x, skips, 0, after),
                    None => this
                        .code
                        .unless(x, stays, 0, |code| code.mistake("the `{` that this skips has no `}`")),
                }
            }),
            ('(', Some(loops)) => {
                self.compute_list(command, loops.own_list);
                self.code.push(loops.stack, loops.own_list);
                let entry = self.flow.add_entry(index + 1);
                self.code.push(loops.stack, entry);
            }
            (')', Some(loops)) => self.close_tracked_loop(command, loops),
            ('(', None) => _ = self.fixed_list(command),
            (')', None) => self.close_loop(command, situation.and_then(|it| it.opener)),
            ('⇒', _) => {
                if let Some(define) = self.flow.define {
                    let entry = self.flow.add_entry(index + 1);
                    self.code.perform(define, entry, 0);
                }
                self.code.jump(skip.expect("a definition always has an end"));
            }
            ('f', _) => {
                if let Some(number) = callee(self.program.arguments(command)) {
                    self.call(number);
                }
            }
            ('\n', _) if is_idle_line_feed => {}
            ('\n', _) => self.code.return_if_called(),
            _ => self.plain_command(command),
        }
    }

    /// A function whose number is not certain is looked up in memory, and called only if it has been defined.
    fn call(&mut self, number: i32) {
        let Ok(slot) = self.flow.numbers.binary_search(&number) else {
            let first_command = self.control.known_functions[number as usize];
            return self.code.call(self.flow.label(first_command));
        };
        let Dispatch { start, index, .. } = self.flow.dispatch;
        self.code.copy(index, (FUNCTION_TABLE + slot) as i32);
        self.code.copy(index, Operand::Cell(index));
        self.code.unless(index, Equal, 0, |code| code.call(start));
    }

    fn locations(&self, command: &Command) -> Vec<i32> {
        let is_named = |&location: &u8| self.program.arguments(command).contains(&Argument::Digit(location));
        (0..=9).filter(is_named).map(i32::from).collect()
    }

    /// The locations of a `(` or `)` whose arguments are plain digits, once they have been checked.
    fn fixed_list(&mut self, command: &Command) -> Vec<i32> {
        let locations = self.locations(command);
        if locations.contains(&(LOCATIONS as i32)) {
            self.code.mistake(NO_SUCH_LOCATION);
        }
        locations
    }

    /// The loop repeats if each of its two lists is empty, or has a location that is not 0.
    fn close_loop(&mut self, command: &Command, opener: Option<u32>) {
        let own = self.fixed_list(command);
        let Some(opener) = opener.map(|opener| opener as usize) else { return self.code.mistake(NO_LOOP) };
        let body = self.flow.label(opener + 1);
        let done = self.code.label();
        let lists = [self.locations(&self.program.commands[opener]), own];
        let mut lists = lists.iter().filter(|list| !list.is_empty()).peekable();
        if lists.peek().is_none() {
            self.code.jump(body);
        }
        while let Some(list) = lists.next() {
            let is_last = lists.peek().is_none();
            let passed = if is_last { body } else { self.code.label() };
            for &location in list.iter().filter(|&&location| location < LOCATIONS as i32) {
                let value = self.fixed_location(location);
                self.code.jump_if(value, NotEqual, 0, passed);
            }
            if !is_last {
                self.code.jump(done);
                self.code.bind(passed);
            }
        }
        self.code.bind(done);
    }

    fn compute_list(&mut self, command: &Command, list: Register) {
        self.code.copy(list, 0);
        self.for_each_argument(command, |this, n, _| {
            if n == Operand::Constant(BARE) {
                return;
            }
            let after = this.code.label();
            this.code.copy(this.argument, n);
            this.code.jump_if(this.argument, Equal, BARE, after);
            this.check_location(this.argument);
            this.code.compute(this.argument, Operation::ShiftLeft, 1, this.argument);
            this.code.compute(list, Operation::Or, list, this.argument);
            this.code.bind(after);
        });
    }

    /// As [`Self::close_loop`], with the opener's list and the body taken from the stack.
    fn close_tracked_loop(
        &mut self,
        command: &Command,
        OpenLoops { stack, own_list, opener_list }: OpenLoops,
    ) {
        let Self { argument, value: nonzero, .. } = *self;
        let Dispatch { start, index, .. } = self.flow.dispatch;
        let done = self.code.label();
        self.compute_list(command, own_list);
        self.code.pop(index, stack);
        self.code.pop(opener_list, stack);

        let look = self.function(Function::reading("nonzero_locations", nonzero_locations));
        self.code.invoke(nonzero, look, 0, 0);
        for (location, register) in [(NOTEPAD, self.notepad), (INPUT, self.input)] {
            self.code.unless(register, Equal, 0, |code| {
                code.compute(nonzero, Operation::Or, nonzero, 1 << location)
            });
        }
        for list in [opener_list, own_list] {
            self.code.unless(list, Equal, 0, |code| {
                code.compute(argument, Operation::And, list, nonzero);
                code.jump_if(argument, Equal, 0, done);
            });
        }
        self.code.push(stack, opener_list);
        self.code.push(stack, index);
        self.code.jump(start);
        self.code.bind(done);
    }
}
