//! Imports run one way, down the layers that docs/architecture.md lists.

use std::fs;
use std::path::{Path, PathBuf};

const LAYERS: [&str; 11] =
    ["cli", "web", "debugger", "lang", "vm", "engine", "options", "passes", "backend", "ir", "runtime"];
/// What the crate's root exports, by the layer that defines it.
const EXPORTS: [(&str, &[&str]); 3] = [
    ("options", &["Options", "Engine", "Compile", "Cells", "BrainfuckCells", "Eof", "BadNumber"]),
    ("passes", &["Pass"]),
    ("lang", &["Language"]),
];
const LOWERED_LANGUAGES: [&str; 5] = ["pixiedust", "silos", "fourier", "cubically", "woefully"];

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

/// The code under a path within src/, without its comments and what only documentation imports.
fn code_of(path: &str) -> String {
    let files = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(path));
    let text: String = files.iter().filter_map(|file| fs::read_to_string(file).ok()).collect();
    assert!(!text.is_empty(), "there is no {path}");
    let text = text.replace("#[cfg(doc)]\nuse", "//");
    text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

/// Each name that follows `crate::`, or is listed in braces there.
fn imports(code: &str) -> Vec<&str> {
    let is_in_name = |character: char| character.is_alphanumeric() || character == '_';
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap().split(',').map(str::trim).collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| path.split(|character| !is_in_name(character)).next()).collect()
}

#[test]
fn no_layer_imports_one_above_it() {
    for (index, layer) in LAYERS.iter().enumerate() {
        for name in imports(&code_of(layer)) {
            let exporter = EXPORTS.iter().find(|(_, names)| names.contains(&name));
            let imported = exporter.map_or(name, |&(layer, _)| layer);
            assert!(!LAYERS[..index].contains(&imported), "{layer} imports {name}");
        }
    }
}

#[test]
fn a_language_on_the_register_machine_knows_nothing_below_it() {
    for language in LOWERED_LANGUAGES {
        let code = code_of(&format!("lang/{language}"));
        assert!(!code.contains("unsafe"), "{language}");
        for name in imports(&code) {
            assert!(["vm", "runtime", "lang", "Pass"].contains(&name), "{language} imports {name}");
        }
    }
}
