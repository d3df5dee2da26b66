//! The arguments that become [`Options`]. `run`, `explore` and `bench` share them.

use std::ffi::OsString;
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::{BadNumber, BrainfuckCells, Cells, Compile, Eof, Error, Language, Options, Pass};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Dialect and limits")]
pub struct BehaviourArgs {
    /// The seed of random numbers. One seed gives one output on every engine
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// What a cell holds. Pxem takes 32 or big [default: 32, or 8 for brainfuck]
    #[arg(long)]
    cells: Option<BrainfuckCells>,
    /// What brainfuck's `,` stores at the end of input [default: zero]
    #[arg(long)]
    eof: Option<Eof>,
    /// What `._` does when it finds no number [default: error]
    #[arg(long)]
    bad_number: Option<BadNumber>,
    /// The most memory for the program's data, such as 512K, 64M or 2G [default: 1G]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<u64>,
    /// How deep `.e` and other calls may nest [default: 1000000]
    #[arg(long, value_name = "N")]
    max_depth: Option<u64>,
    /// The most that the program may write, such as 64K
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_output: Option<u64>,
}

#[derive(clap::Args, Default)]
pub struct JitArgs {
    /// Stop the program after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Where `jit` compiles [default: background]
    #[arg(long, value_name = "WHERE", help_heading = "Engine")]
    pub compile: Option<Compile>,
    /// Compile code after N iterations or calls, in the foreground and whatever it costs. 0 compiles at the first chance
    #[arg(long, value_name = "N", help_heading = "Engine")]
    hot_threshold: Option<u32>,
    /// Turn optimisations off
    #[arg(long, value_name = "PASS,...", value_delimiter = ',', value_parser = passes(), help_heading = "Engine")]
    disable: Vec<Passes>,
}

#[derive(Clone, Copy)]
enum Passes {
    One(Pass),
    All,
}

fn passes() -> impl TypedValueParser<Value = Passes> {
    let names = Pass::ALL
        .iter()
        .filter_map(Pass::to_possible_value)
        .chain([PossibleValue::new("all").help("Every one of these")]);
    PossibleValuesParser::new(names).map(|name| Pass::from_str(&name, false).map_or(Passes::All, Passes::One))
}

impl JitArgs {
    pub fn options(&self, behaviour: &BehaviourArgs, language: Language) -> Result<Options, Error> {
        let mut disabled = Vec::new();
        for choice in &self.disable {
            match *choice {
                Passes::All => disabled.extend(Pass::ALL),
                // Pxem lets the passes of other front ends be named, to no effect.
                Passes::One(pass)
                    if language.has_pass(pass) || matches!(language, Language::Pxem | Language::Listing) =>
                {
                    disabled.push(pass)
                }
                Passes::One(pass) => refuse(language, [(&format!("--disable {}", pass.name())[..], true)])?,
            }
        }
        Ok(Options {
            compile: self.compile.unwrap_or_default(),
            timeout: self.timeout,
            hot_threshold: self.hot_threshold,
            disabled,
            ..behaviour.options(language)?
        })
    }
}

impl BehaviourArgs {
    pub fn options(&self, language: Language) -> Result<Options, Error> {
        let given = [
            ("--seed", self.seed.is_some()),
            ("--cells", self.cells.is_some()),
            ("--eof", self.eof.is_some()),
            ("--bad-number", self.bad_number.is_some()),
            ("--max-depth", self.max_depth.is_some()),
        ];
        refuse(language, given)?;
        let cells = match self.cells {
            Some(BrainfuckCells::Big) => Cells::Big,
            Some(narrow @ (BrainfuckCells::Int8 | BrainfuckCells::Int16))
                if language != Language::Brainfuck =>
            {
                return Err(Error::load(format!("--cells {} has no meaning for Pxem", spelling(narrow)))
                    .with_help("its cells are `32` or `big`"));
            }
            _ => Cells::Int32,
        };
        let default = Options::default();
        Ok(Options {
            seed: self.seed,
            cells,
            brainfuck_cells: self.cells.unwrap_or_default(),
            eof: self.eof.unwrap_or_default(),
            bad_number: self.bad_number.unwrap_or(default.bad_number),
            max_memory: self.max_memory.unwrap_or(default.max_memory),
            max_depth: self.max_depth.unwrap_or(default.max_depth),
            max_output: self.max_output,
            ..default
        })
    }

    /// The same arguments, for another `pxem` process.
    pub fn forward(&self) -> Vec<OsString> {
        let numbers = [
            ("--seed", self.seed),
            ("--max-memory", self.max_memory),
            ("--max-depth", self.max_depth),
            ("--max-output", self.max_output),
        ];
        let numbers =
            numbers.into_iter().filter_map(|(name, value)| Some(format!("{name}={}", value?).into()));
        let choices = [
            self.cells.map(|cells| flag("--cells", cells)),
            self.eof.map(|eof| flag("--eof", eof)),
            self.bad_number.map(|bad| flag("--bad-number", bad)),
        ];
        numbers.chain(choices.into_iter().flatten()).collect()
    }
}

/// Fails on the first of these flags that was given, and that the language does not take.
pub fn refuse<'a>(language: Language, flags: impl IntoIterator<Item = (&'a str, bool)>) -> Result<(), Error> {
    let format = language.format();
    match flags.into_iter().find(|(flag, given)| *given && !format.flags.contains(flag)) {
        Some((flag, _)) => Err(Error::load(format!("{flag} has no meaning for {}", format.name))),
        None => Ok(()),
    }
}

/// A choice as it is spelled on the command line.
pub fn spelling(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

pub fn flag(name: &str, value: impl ValueEnum) -> OsString {
    format!("{name}={}", spelling(value)).into()
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds: &f64| *seconds > 0.0 && seconds.is_finite());
    let seconds = seconds.ok_or("expected a positive number of seconds, such as 2 or 0.5")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

fn size(text: &str) -> Result<u64, &'static str> {
    const EXPECTED: &str = "expected a size, such as 4096, 512K, 64M or 1.5G";
    let (number, unit) =
        text.split_at(text.find(|character: char| character.is_ascii_alphabetic()).unwrap_or(text.len()));
    let shift = match &unit.to_ascii_uppercase()[..] {
        "" | "B" => 0,
        "K" | "KB" | "KIB" => 10,
        "M" | "MB" | "MIB" => 20,
        "G" | "GB" | "GIB" => 30,
        "T" | "TB" | "TIB" => 40,
        _ => return Err(EXPECTED),
    };
    let bytes = number.trim_end().parse::<f64>().map_err(|_| EXPECTED)? * (1u64 << shift) as f64;
    if (0.0..=u64::MAX as f64).contains(&bytes) { Ok(bytes as u64) } else { Err(EXPECTED) }
}
