//! The commands in the README and the docs print what those say.
//!
//! Each `console` block is run, in a copy of the examples. A line of `...` stands for any lines. A
//! block that opens with `text NAME` is saved as that file.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::command::{Folder, finish};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn matches(expected: &[&str], found: &[&str]) -> bool {
    match expected {
        [] => found.is_empty(),
        ["...", rest @ ..] => (0..=found.len()).any(|skipped| matches(rest, &found[skipped..])),
        [line, rest @ ..] => found.first() == Some(line) && matches(rest, &found[1..]),
    }
}

/// Returns the number of commands.
fn follow(page: &Path) -> usize {
    let folder = Folder::new();
    fs::create_dir(folder.path().join("examples")).unwrap();
    for example in fs::read_dir(root().join("examples")).unwrap().map(Result::unwrap) {
        folder.write(Path::new("examples").join(example.file_name()), fs::read(example.path()).unwrap());
    }
    let binaries = Path::new(env!("CARGO_BIN_EXE_pxem")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    let mut commands = 0;
    for block in format!("\n{}", fs::read_to_string(page).unwrap()).split("\n```").skip(1).step_by(2) {
        let (kind, body) = block.split_once('\n').unwrap();
        if let Some(name) = kind.strip_prefix("text ") {
            folder.write(name, format!("{body}\n"));
        }
        for exchange in format!("\n{body}").split("\n$ ").skip(1).filter(|_| kind == "console") {
            let lines: Vec<&str> = exchange.lines().collect();
            let mut shell = Command::new("sh");
            shell
                .args(["-c", &format!("exec 2>&1; {}", lines[0])])
                .env("PATH", &path)
                .current_dir(folder.path());
            let output = String::from_utf8(finish(&mut shell, "").stdout).unwrap();
            let found: Vec<&str> = output.lines().map(str::trim_end).collect();
            assert!(matches(&lines[1..], &found), "{}: `{}` printed:\n{output}", page.display(), lines[0]);
            commands += 1;
        }
    }
    commands
}

#[test]
fn the_readme_and_the_tutorial_are_true() {
    assert!(follow(&root().join("README.md")) >= 3 && follow(&root().join("docs/tutorial.md")) >= 10);
}

#[test]
fn the_readme_repeats_the_figures_of_the_performance_page() {
    fn ratios(row: &str) -> Vec<&str> {
        row.split('|').map(str::trim).filter(|cell| cell.parse::<f64>().is_ok()).collect()
    }
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    let page = fs::read_to_string(root().join("docs/performance.md")).unwrap();
    let headlines: Vec<&str> = readme.lines().filter(|row| row.contains("| `cargo bench")).collect();
    assert!(!headlines.is_empty());
    for headline in headlines {
        let wanted = ratios(headline);
        assert!(wanted.len() == 2 && page.lines().any(|row| ratios(row) == wanted), "{headline}");
    }
    let start_up = page.lines().find(|row| row.starts_with("| `pxem` |")).unwrap();
    assert!(readme.contains(&format!("Hello World takes {} times", ratios(start_up)[0])));
}

#[test]
fn the_page_on_tiering_has_every_parameter_with_its_value() {
    let page = fs::read_to_string(root().join("docs/tiering.md")).unwrap();
    let policy = fs::read_to_string(root().join("src/engine/policy.rs")).unwrap();
    let parameters: Vec<&str> = policy.lines().filter_map(|line| line.strip_prefix("pub const ")).collect();
    for parameter in &parameters {
        let (name, rest) = parameter.split_once(':').unwrap();
        let value = rest.split_once("= ").unwrap().1.trim_end_matches(';').replace('_', ",");
        assert!(page.contains(&format!("| `{name}` | {value} |")), "{name} is {value}");
    }
    assert_eq!(page.lines().filter(|line| line.starts_with("| `")).count(), parameters.len());
}

#[test]
fn the_other_pages_are_true() {
    let pages = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.filter(|page| {
        page.extension().is_some_and(|extension| extension == "md") && !page.ends_with("tutorial.md")
    });
    assert!(pages.map(|page| follow(&page)).sum::<usize>() >= 5);
}
