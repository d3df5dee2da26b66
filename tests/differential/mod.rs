//! Generated programs, run on every engine and compared with the interpreter.
//!
//! The property tests feed this from a seeded generator, and the fuzz targets from libFuzzer.

pub mod cubically;
mod division;
pub mod fourier;
pub mod pixiedust;
mod preemption;
pub mod pxem;
pub mod sesos;
pub mod silos;
pub mod woefully;

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, Read};
use std::time::Duration;

use ::pxem::{Engine, ErrorKind, Options, Pass, Program, Runner, Stats};
use arbitrary::{Result, Unstructured};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, RngExt, SeedableRng};

const FUEL: u64 = 60_000;
/// The most that a region may cost for each byte of the source. Only the fuzzers look at the time.
const BYTES_PER_BYTE: u64 = 400;
const TIME_PER_BYTE: Duration = Duration::from_millis(1);

/// Passes that need rare shapes. The tally says how often each changes the code of one case in so many.
pub const WATCHED_PASSES: [Pass; 4] = [Pass::Balance, Pass::Ladder, Pass::Accelerate, Pass::Promote];
const WATCH_ONE_IN: u64 = 4;

pub type Generator = fn(&mut Unstructured<'_>) -> Result<Case>;

/// Each generator, with the extension of the files that it writes. That of Sesos also writes brainfuck.
pub const GENERATORS: [(&str, Generator); 7] = [
    ("pxe", pxem::case),
    ("dust", pixiedust::case),
    ("sasm", sesos::case),
    ("silos", silos::case),
    ("fourier", fourier::case),
    ("cb", cubically::case),
    ("woe", woefully::case),
];

/// The same case for the same seed.
pub fn generate(generator: Generator, seed: u64) -> Case {
    generator(&mut Unstructured::new(&entropy(seed, 2048))).expect("any bytes make a case")
}

pub struct Case {
    /// The source, for reports.
    pub text: String,
    /// Of a Pxem program, the name and the contents.
    pub file: Option<(String, String)>,
    pub program: Program,
    pub options: Options,
    pub input: Vec<u8>,
    /// The most bytes that one read gives.
    pub read_size: usize,
    /// Each run of the `jit` engine starts with all that those before it have compiled and learnt.
    pub runs: usize,
    /// Whether signals preempt the compiled engines, as they do in the command.
    pub is_preempted: bool,
}

impl Case {
    /// The extension of its file, given that of its generator.
    pub fn extension<'a>(&self, of_generator: &'a str) -> &'a str {
        let is_brainfuck = of_generator == "sasm" && Program::sesos_assembly(self.text.clone()).is_err();
        if is_brainfuck { "b" } else { of_generator }
    }

    /// The command's flags for its dialect and its limits, but for that on output.
    pub fn flags(&self, extension: &str) -> Vec<String> {
        let options = &self.options;
        let mut flags = vec![("--max-memory", options.max_memory.to_string())];
        let spelled = |choice: &dyn fmt::Debug| {
            format!("{choice:?}").to_lowercase().replace("int", "").replace("sone", "s-one")
        };
        if matches!(extension, "pxe" | "silos" | "fourier") {
            flags.extend(options.seed.map(|seed| ("--seed", seed.to_string())));
        }
        if matches!(extension, "pxe" | "silos" | "cb") {
            flags.push(("--max-depth", options.max_depth.to_string()));
        }
        match extension {
            "pxe" => flags.extend([
                ("--cells", spelled(&options.cells)),
                ("--bad-number", spelled(&options.bad_number)),
            ]),
            "b" => flags
                .extend([("--cells", spelled(&options.brainfuck_cells)), ("--eof", spelled(&options.eof))]),
            _ => {}
        }
        flags.into_iter().flat_map(|(flag, value)| [flag.to_owned(), value]).collect()
    }

    /// Adds the input and the options that all languages have.
    fn new(text: String, program: Program, choices: &mut Unstructured<'_>) -> Result<Self> {
        let mut options = Options::default();
        // Without a threshold, code arrives from the compiler's thread at any moment.
        options.hot_threshold =
            *choices.choose(&[Some(3), Some(0), Some(1), Some(2), Some(8), Some(20), Some(3), None])?;
        options.seed = Some(1);
        let runs = if options.hot_threshold.is_some() { 2 } else { 40 };
        options.max_memory = *choices.choose(&[256 << 10, 256 << 10, 32 << 10, 9 << 10])?;
        // It is not meant to be reached. It puts the polls into the code, unless that is preempted.
        options.timeout = choices.ratio(1, 4)?.then_some(Duration::from_secs(600));
        let odds = *choices.choose(&[0, 0, 1, 4])?;
        for &pass in Pass::ALL {
            options.disabled.extend((odds > 0 && choices.ratio(odds, 8)?).then_some(pass));
        }
        options.region_limit = *choices.choose(&[None, None, Some(9), Some(25), Some(70)])?;
        options.max_output = choices.ratio(1, 16)?.then_some(1500);
        let input = input(choices.arbitrary()?, *choices.choose(&[300, 60, 1500])?);
        let read_size = *choices.choose(&[usize::MAX, 50, 1])?;
        // These signals raise no flag, so an interpreter that spins would never notice the output limit.
        let is_preempted = choices.ratio(1, 2)? && options.max_output.is_none();
        Ok(Self { text, file: None, program, options, input, read_size, runs, is_preempted })
    }

    /// Puts each number of the input on a line of its own.
    fn read_lines(&mut self) {
        self.input.iter_mut().filter(|byte| **byte == b' ').for_each(|byte| *byte = b'\n');
    }

    /// For a language to which a stray byte is an error. Some inputs keep their numbers, and the others have small ones.
    fn read_numbers(&mut self, choices: &mut Unstructured<'_>) -> Result<()> {
        let is_small = choices.ratio(1, 2)?;
        let number = |(index, byte): (usize, &u8)| match byte % 64 {
            0 if !is_small => format!("{}\n", (1_i128 << (58 + index % 8)) - 1),
            1 if !is_small => format!("-{}\n", 1_i128 << (58 + index % 8)),
            small => format!("{}\n", small + 1),
        };
        self.input = self.input.iter().enumerate().map(number).collect::<String>().into_bytes();
        Ok(())
    }

    fn run(&self, runner: &Runner) -> (Outcome, Option<Stats>) {
        let (mut output, mut errors) = (Vec::new(), Vec::new());
        let result = runner.run_with_stderr(Trickle(&self.input, self.read_size), &mut output, &mut errors);
        let error = result.as_ref().err().map(|error| (error.kind(), format!("{error:#}")));
        (Outcome { error, output, errors }, result.ok())
    }

    /// Compiling must take time, and make code, in step with the source. These bounds are far above
    /// what any program should need, so only faster than linear growth passes them.
    fn check_effort(&self, stats: &Stats) {
        let allowance = stats.regions * (self.text.len() as u64 + 200);
        assert!(
            stats.code_size <= BYTES_PER_BYTE * allowance,
            "{}\nthe code is out of step: {stats:?}",
            self.text
        );
        if cfg!(fuzzing) {
            let limit = Duration::from_millis(500) + TIME_PER_BYTE * allowance as u32;
            assert!(stats.compile_time <= limit, "{}\nthe compile time is out of step: {stats:?}", self.text);
        }
    }

    /// What the interpreter does, unless it runs out of fuel.
    pub fn interpret(&self) -> Option<(Outcome, Option<Stats>)> {
        let mut options = self.options.clone();
        options.engine = Engine::Interp;
        options.fuel = Some(FUEL);
        options.timeout = None;
        let (outcome, stats) = self.run(&self.program.prepare(&options));
        (!matches!(outcome.error, Some((ErrorKind::Timeout, _)))).then_some((outcome, stats))
    }

    /// Panics unless the run goes as expected.
    pub fn compare(&self, runner: &Runner, expected: &Outcome) -> Option<Stats> {
        let (found, stats) = self.run(runner);
        assert!(found == *expected, "{}\n{runner:?}\n{}", self.text, found.difference(expected));
        stats
    }

    /// Panics unless every engine agrees with the interpreter.
    pub fn check(&self, tally: &mut Tally) {
        tally.runs += 1;
        let Some((expected, _)) = self.interpret() else { return };
        tally.compared += 1;
        let compare = |runner: &Runner| self.compare(runner, &expected);
        let mut options = self.options.clone();
        if self.is_preempted {
            options.__allow_preemption();
        }
        let jit = self.program.prepare(&options);
        let run_jit = || (0..self.runs).map(|_| compare(&jit)).collect::<Vec<_>>();
        let (stats, preemptions) =
            if self.is_preempted { preemption::while_preempting(run_jit) } else { (run_jit(), 0) };
        tally.preempted += u64::from(preemptions > 0);
        stats.iter().flatten().for_each(|stats| self.check_effort(stats));
        // With a threshold, the first run meets the surprises. Without, only late ones are native.
        tally.add(stats[if self.options.hot_threshold.is_some() { 0 } else { self.runs - 1 }].clone());
        if tally.compared.is_multiple_of(WATCH_ONE_IN) && options.hot_threshold.is_some() {
            let code_size = |stats: &Option<Stats>| stats.as_ref().map(|stats| stats.code_size);
            tally.watched += 1;
            for pass in WATCHED_PASSES {
                let mut without = options.clone();
                without.disabled.push(pass);
                let differs = code_size(&compare(&self.program.prepare(&without))) != code_size(&stats[0]);
                *tally.fired.entry(pass.name()).or_default() += u64::from(differs);
            }
        }
        options.engine = Engine::Template;
        let templates = self.program.prepare(&options);
        let run_templates = || [(); 2].map(|()| compare(&templates));
        let [stats, _] =
            if self.is_preempted { preemption::while_preempting(run_templates).0 } else { run_templates() };
        tally.templates += u64::from(stats.is_some_and(|stats| stats.template_entries > 0));
        if self.input.len().is_multiple_of(4) {
            options.engine = Engine::Baseline;
            compare(&self.program.prepare(&options));
        }
    }
}

/// The same bytes for the same seed.
pub fn entropy(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Xoshiro256PlusPlus::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// Numbers around the edges of both kinds of cell, and stray bytes.
fn input(seed: u16, length: usize) -> Vec<u8> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed.into());
    let edges: &[u32] =
        if seed.is_multiple_of(2) { &[0, 3, 31, 31, 32, 62, 63, 64] } else { &[0, 3, 8, 16, 30] };
    let mut input = Vec::new();
    while input.len() < length {
        if random.random_ratio(1, 2) {
            let edge = (1i128 << edges[random.random_range(0..edges.len())]) + random.random_range(-2..=2);
            input.extend(format!("{} ", if random.random_ratio(1, 4) { -edge } else { edge }).bytes());
        } else {
            input.push(if random.random_ratio(1, 6) { random.random_range(0..8) } else { random.random() });
        }
    }
    input
}

struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(self.1);
        self.0.read(&mut buffer[..length])
    }
}

#[derive(PartialEq)]
pub struct Outcome {
    /// The report holds the place.
    pub error: Option<(ErrorKind, String)>,
    pub output: Vec<u8>,
    pub errors: Vec<u8>,
}

impl Outcome {
    fn difference(&self, expected: &Self) -> String {
        let same = self.output.iter().zip(&expected.output).take_while(|(a, b)| a == b).count();
        let show = |outcome: &Self| {
            let output = outcome.output[same..outcome.output.len().min(same + 40)].escape_ascii();
            format!("\"{output}\", {} bytes of standard error, {:?}", outcome.errors.len(), outcome.error)
        };
        format!("from output byte {same}:\n   found {}\nexpected {}", show(self), show(expected))
    }
}

/// How much the runs have shown. One that ends in an error has no statistics, so it counts for
/// neither `native` nor `side_exits`.
#[derive(Default)]
pub struct Tally {
    pub runs: u64,
    /// Runs that ended within the fuel.
    pub compared: u64,
    pub failed: u64,
    /// Runs of the `template` engine that entered its code, and runs of `jit` that entered a region.
    pub templates: u64,
    pub native: u64,
    pub side_exits: u64,
    /// Runs in which a signal caught generated code.
    pub preempted: u64,
    pub reasons: BTreeMap<&'static str, u64>,
    /// Runs that were repeated without each watched pass, and those whose code the pass changed.
    pub watched: u64,
    pub fired: BTreeMap<&'static str, u64>,
}

impl Tally {
    fn add(&mut self, stats: Option<Stats>) {
        let Some(stats) = stats else { return self.failed += 1 };
        self.native += u64::from(stats.native_entries > 0);
        self.side_exits += u64::from(stats.exits.keys().any(|&reason| reason != "done"));
        stats.exits.keys().for_each(|reason| *self.reasons.entry(reason).or_default() += 1);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            runs,
            compared,
            failed,
            templates,
            native,
            side_exits,
            preempted,
            reasons,
            watched,
            fired,
        } = self;
        write!(
            f,
            "{runs} runs, {compared} compared, {preempted} preempted: {failed} ended in an error; of the rest, "
        )?;
        write!(
            f,
            "{templates} ran templates, {native} ran regions and {side_exits} took side exits {reasons:?}; "
        )?;
        write!(f, "of {watched} that were watched, passes changed {fired:?}")
    }
}
