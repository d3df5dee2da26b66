//! What the fuzz targets share.

#[path = "../../tests/differential/mod.rs"]
pub mod differential;

use std::cell::RefCell;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use arbitrary::Unstructured;
use differential::{Case, Tally, entropy};
use pxem::{Engine, Error, ErrorKind, Options, Program};

thread_local!(static TALLY: RefCell<Tally> = RefCell::default());

/// Compares the engines on the case that `data` chooses, and now and then says how runs have gone.
pub fn compare(data: &[u8], generate: fn(&mut Unstructured<'_>) -> arbitrary::Result<Case>) {
    // The fuzzer favours short inputs, and choices that have run out make trivial programs.
    let seed = BuildHasherDefault::<DefaultHasher>::default().hash_one(data);
    let choices = [data, &entropy(seed, 2048)].concat();
    let Ok(case) = generate(&mut Unstructured::new(&choices)) else { return };
    TALLY.with_borrow_mut(|tally| {
        case.check(tally);
        if tally.runs.is_multiple_of(1000) {
            eprintln!("tally: {tally}");
        }
    });
}

/// Whatever was loaded must run, or be refused, with a report that is safe on a terminal.
pub fn exercise(loaded: Result<Program, Error>) {
    let mut options = Options::default();
    (options.engine, options.fuel, options.max_memory) = (Engine::Interp, Some(500), 64 << 10);
    let outcome = loaded
        .inspect_err(|error| assert_eq!(error.kind(), ErrorKind::Load))
        .and_then(|program| program.prepare(&options).run(&b"12 x"[..], std::io::sink()));
    if let Err(error) = outcome {
        let report = format!("{error:#}");
        assert!(report.len() < 2000 && !report.contains(|c: char| c.is_control() && c != '\n'), "{report:?}");
    }
}
