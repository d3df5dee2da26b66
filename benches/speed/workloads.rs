//! The programs in benches/workloads, and their inputs.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{Lab, succeed};

/// A start, a part that is repeated so many times, and an end.
pub struct Input(pub &'static str, pub &'static str, pub usize, pub &'static str);

pub struct Workload {
    pub file: &'static str,
    /// For a file that serves twice.
    alias: Option<&'static str>,
    pub input: Input,
    /// Small enough for interpreters.
    pub small_input: Input,
}

const LINE: &str = "The quick brown fox jumps over 13 lazy dogs, and Pxem keeps up.\n";

const fn once(file: &'static str, input: &'static str, small: &'static str) -> Workload {
    Workload { file, alias: None, input: Input(input, "", 0, ""), small_input: Input(small, "", 0, "") }
}

const fn text(file: &'static str) -> Workload {
    Workload {
        file,
        alias: None,
        input: Input("", LINE, 1_000_000, ""),
        small_input: Input("", LINE, 30_000, ""),
    }
}

pub const WORKLOADS: &[Workload] = &[
    once("lcg.txt", "50000000\n", "1000000\n"),
    Workload { input: Input("", "100000\n", 10, "0\n"), ..once("collatz.txt", "", "5000\n0\n") },
    once("primes.txt", "700000\n", "70000\n"),
    once("euclid.txt", "3000000\n", "100000\n"),
    once("fib.txt", "39\n", "27\n"),
    once("ackermann.txt", "3 10\n", "3 7\n"),
    once("subsets.txt", "22\n", "15\n"),
    Workload { input: Input("", "1000000\n", 100, "0\n"), ..once("josephus.txt", "", "5000\n0\n") },
    once("pascal.txt", "16000\n", "400\n"),
    once("bubble.txt", "12000\n", "400\n"),
    once("tape.txt", "20 2000001\n", "20 101\n"),
    Workload { alias: Some("long-tape"), ..once("tape.txt", "1000 50001\n", "120 1\n") },
    once("fizzbuzz.txt", "20000000\n", "300000\n"),
    text("upcase.txt"),
    text("words.txt"),
    text("mirror.txt"),
    once("dust-sieve.dust", "10000000\n", "500000\n"),
    once("dust-sort.dust", "40000\n", "3000\n"),
    once("dust-far.dust", "40000000\n", "1000000\n"),
    Workload { input: Input("", LINE, 150, ""), small_input: Input("", LINE, 2, ""), ..text("bf-sweep.b") },
    Workload {
        input: Input("", LINE, 30_000, ""),
        small_input: Input("", LINE, 300, ""),
        ..text("bf-divide.b")
    },
    once("sesos-weeks.sasm", "200000000\n", "2000000\n"),
];

/// Those of S.I.L.O.S, Fourier, Cubically and Woefully.
pub const CATALOGUE: &[Workload] = &[
    once("silos-sieve.silos", "30000000\n", "50000\n"),
    once("silos-calls.silos", "5000000\n", "20000\n"),
    once("silos-grid.silos", "10000\n", "10\n"),
    once("fourier-primes.fourier", "4000000\n", "5000\n"),
    once("fourier-digits.fourier", "10000000\n", "5000\n"),
    Workload { input: Input("", "100000\n", 15, "0\n"), ..once("cubically-collatz.cb", "", "5000\n0\n") },
    once("cubically-walk.cb", "5000000\n", "50000\n"),
    once("woefully-sum.woe", "200000000\n", "2000\n"),
];

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/workloads")
}

impl Workload {
    pub fn name(&self) -> &'static str {
        self.alias.unwrap_or(self.stem())
    }

    pub fn stem(&self) -> &'static str {
        self.file.split('.').next().unwrap()
    }

    pub fn extension(&self) -> &'static str {
        self.file.rsplit('.').next().unwrap()
    }

    pub fn is_pxem(&self) -> bool {
        self.file.ends_with(".txt")
    }

    /// The listing, or where there is a peer, the real file that both can run.
    pub fn program(&self, lab: &Lab) -> PathBuf {
        let source = folder().join(self.file);
        if !self.is_pxem() || lab.peer.is_none() {
            return source;
        }
        let mut pack = Command::new(env!("CARGO_BIN_EXE_pxem"));
        let output = succeed(pack.args(["pack", "--force", "--out"]).arg(lab.scratch.path()).arg(source));
        String::from_utf8(output.stdout).unwrap().trim_end_matches('\n').into()
    }
}
