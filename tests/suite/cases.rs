//! The languages, case by case, on every engine.
//!
//! A case is a line of JSON in tests/cases, where the code points 0 to 255 stand for bytes. The
//! expected results are model-labelled from the definitions of the languages.

use std::ffi::OsString;

use serde_json::Value;

use crate::command::{ENGINES, Folder, command, escaped, finish};

fn bytes(value: &Value) -> Vec<u8> {
    value.as_str().unwrap_or_default().chars().map(|character| u8::try_from(character).unwrap()).collect()
}

/// A real file wherever the system allows one.
fn program(case: &Value, folder: &Folder) -> Vec<OsString> {
    if let Some(file) = case["file"].as_str() {
        return vec![folder.write(file, bytes(&case["source"])).into()];
    }
    let (name, contents) = (bytes(&case["name"]), bytes(&case["contents"]));
    #[cfg(target_os = "linux")]
    if (1..=255).contains(&name.len()) && !name.contains(&b'/') && !name.contains(&0) {
        let name: OsString = std::os::unix::ffi::OsStringExt::from_vec(name);
        return vec![folder.write(name, contents).into()];
    }
    let contents = folder.write("contents", contents);
    vec!["--escapes".into(), "-c".into(), escaped(&name).into(), "--contents-file".into(), contents.into()]
}

fn check(cases: &str) {
    for line in cases.lines() {
        let (case, folder): (Value, _) = (serde_json::from_str(line).unwrap(), Folder::new());
        let flags = case["flags"].as_array().into_iter().flatten().map(|flag| flag.as_str().unwrap());
        let args: Vec<OsString> = flags.map(OsString::from).chain(program(&case, &folder)).collect();
        let runs = ENGINES.map(|engine| {
            finish(command(["run", "--no-warnings"]).args(engine).args(&args), bytes(&case["stdin"]))
        });
        let (id, status) = (&case["id"], case["status"].as_i64().unwrap_or(0) as i32);
        assert!(runs.iter().all(|ran| *ran == runs[0]), "{id}: the engines differ: {runs:?}");
        assert_eq!((runs[0].status, &runs[0].stdout), (Some(status), &bytes(&case["stdout"])), "{id}");
        // No real program is taken for one in another language.
        let warnings = finish(command(["run"]).args(&args), bytes(&case["stdin"])).stderr;
        assert!(!warnings.contains("looks like") && !warnings.contains("--lang"), "{id}: {warnings}");
        match status {
            0 => assert_eq!(runs[0].stderr.as_bytes(), bytes(&case["stderr"]), "{id}"),
            _ => assert!(runs[0].stderr.starts_with("error: "), "{id}: {}", runs[0].stderr),
        }
    }
}

#[test]
fn pxem() {
    check(include_str!("../cases/pxem.jsonl"));
}

#[test]
fn exact_integers() {
    check(include_str!("../cases/pxem-big.jsonl"));
}

#[test]
fn listings() {
    check(include_str!("../cases/listing.jsonl"));
}

#[test]
fn pixiedust() {
    check(include_str!("../cases/pixiedust.jsonl"));
}

#[test]
fn sesos() {
    check(include_str!("../cases/sesos.jsonl"));
}

#[test]
fn brainfuck() {
    check(include_str!("../cases/brainfuck.jsonl"));
}

#[test]
fn silos() {
    check(include_str!("../cases/silos.jsonl"));
}

#[test]
fn fourier() {
    check(include_str!("../cases/fourier.jsonl"));
}

#[test]
fn cubically() {
    check(include_str!("../cases/cubically.jsonl"));
}

#[test]
fn woefully() {
    check(include_str!("../cases/woefully.jsonl"));
}
