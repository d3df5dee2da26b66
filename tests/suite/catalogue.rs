//! S.I.L.O.S, Fourier, Cubically and Woefully: their limits, their errors and their tools.

use std::collections::BTreeSet;

use pxem::{Cells, ErrorKind, Language, Options, Program};

use crate::command::{Folder, everywhere, pxem};
use crate::native_code::stays_native;

fn run(language: &str, code: &str, flags: &[&str], input: &str) -> crate::command::Ran {
    everywhere(&[&["--lang", language, "-c", code], flags].concat(), input)
}

#[test]
fn the_workloads_stay_native() {
    for (file, input) in [
        ("silos-sieve.silos", "50000\n"),
        ("silos-calls.silos", "3000\n"),
        ("silos-grid.silos", "20\n"),
        ("fourier-primes.fourier", "5000\n"),
        ("fourier-digits.fourier", "9000\n"),
        ("cubically-collatz.cb", "500\n0\n"),
        ("cubically-walk.cb", "9000\n"),
        ("woefully-sum.woe", "9000\n"),
    ] {
        let path = format!("{}/benches/workloads/{file}", env!("CARGO_MANIFEST_DIR"));
        stays_native(&Program::open(&path, Language::of(&path)).unwrap(), input, Cells::Int32);
    }
}

#[test]
fn a_run_time_error_has_its_place_and_the_state() {
    let ran = run("fourier", "7~X`hi`X/Y", &[], "").ends(1, "division by zero\n --> line 1, column 9");
    assert_eq!(ran.stdout, b"hi");
    assert!(ran.stderr.contains("accumulator=7 X=7 Y=0"), "{}", ran.stderr);
    run("silos", "a = 3\nif a nowhere", &[], "")
        .ends(1, "no label with this name\n --> line 2")
        .ends(1, "a=3");
    run("cubically", "R:0%9", &[], "")
        .ends(1, "line 1, column 4")
        .ends(1, "notepad=6")
        .ends(1, "cube=002002002/");
    run("woefully", &"| |\n".repeat(3), &[], "")
        .ends(1, "stack A is empty")
        .ends(1, "A=[] B=[0 0] cursor=(0, 0)");
}

#[test]
fn what_would_grow_for_ever_reaches_a_limit() {
    let small = ["--max-memory=1M"];
    let doubling = format!("\ndef{}\nprint a", " a aa".repeat(40));
    run("silos", &doubling, &[], "").ends(2, "more than 16 MiB\n --> line 3");
    run("silos", "2000000000\nprint a", &[], "").ends(3, "memory limit of 1 GiB was reached\n --> line 1");
    run("silos", "funcf\nGOSUB f", &[], "").ends(3, "calls are nested more than 1000000 deep\n --> line 2");
    run("silos", "lbla\nstack 0 1\nGOTO a", &small, "")
        .ends(3, "memory limit of 1 MiB was reached\n --> line 2");
    run("silos", "lbla\nqueue 7 1\nqueue 7 1\nqueuePop 7\nGOTO a", &small, "").ends(3, "memory limit");
    run("cubically", "[[[R]999]999]999", &[], "").ends(2, "repetition adds more than");
    run("cubically", "[R]99999999999999999999999", &[], "").ends(2, "repetition adds more than");
    run("cubically", "⇒f1\nf1", &["--max-depth=9"], "").ends(3, "nested more than 9 deep");
    run("cubically", "⇒(((f1\nf1", &small, "").ends(3, "memory limit");
    run("fourier", "9P999999999999", &[], "").ends(3, "more than 16 MiB of integers\n --> line 1, column 2");
    run("fourier", "0(2~X0(X*X~X))", &small, "").ends(3, "memory limit");
    assert_eq!(run("fourier", "@1(`ab`)", &small, "").ends(3, "memory limit").stdout.len(), 1 << 20);
    run("woefully", "|||| |\n||| |\n|| |\n", &small, "").ends(3, "memory limit");
    run("silos", "readIO", &small, &"1".repeat(2 << 20)).ends(3, "memory limit");
}

#[test]
fn what_is_just_below_a_limit_runs() {
    let depth = "n = 9\nfuncf\nn - 1\nif n on\nreturn\nprint done\nGOTO end\nlblon\nGOSUB f\nreturn\nprint done\nlblend";
    assert_eq!(run("silos", depth, &["--max-depth=8"], "").ok(), "done");
    run("silos", depth, &["--max-depth=7"], "").ends(3, "nested");
    assert_eq!(run("cubically", "[[]99999999999999999999]9[+1]100000%", &[], "").ok(), "900000");
    let nested = format!("a = {}7{}\nprintInt a", "(".repeat(30_000), ")".repeat(30_000));
    assert_eq!(run("silos", &nested, &[], "").ok(), "7\n");
    assert_eq!(run("fourier", &format!("1{}1o", "+".repeat(30_000)), &[], "").ok(), "30001");
    assert_eq!(run("fourier", &format!("{}{}7o", "0(".repeat(2000), ")".repeat(2000)), &[], "").ok(), "7");
}

#[test]
fn held_output_is_written_however_the_program_stops() {
    assert_eq!(run("fourier", "`lost`@`kept`1/0", &[], "").ends(1, "division by zero").stdout, b"kept");
    assert_eq!(
        run("fourier", "`lost`@`kept`1()", &["--timeout=0.1"], "").ends(3, "time limit").stdout,
        b"kept"
    );
    assert_eq!(run("fourier", "@`kept`", &["--max-output=2"], "").ends(3, "output limit").stdout, b"ke");
}

#[test]
fn random_numbers_cover_their_range_and_follow_the_seed() {
    let lines = |output: String| output.lines().map(str::to_owned).collect::<BTreeSet<_>>();
    let silos = "n = 200\nlbla\nrand -3\nprintInt r\nx = rand*2\nprintInt x\nn - 1\nif n a";
    assert_eq!(lines(run("silos", silos, &["--seed=1"], "").ok()), lines("-2\n-1\n0\n1".into()));
    assert_eq!(lines(run("fourier", "200(2ro10aN^~N)", &["--seed=1"], "").ok()), lines("0\n1\n2".into()));
    let huge = |seed| run("fourier", "10P40ro", &[seed], "").ok();
    assert!(huge("--seed=1") != huge("--seed=2") && huge("--seed=1").len() <= 40);
}

#[test]
fn a_generated_program_prints_its_text() {
    let every_byte: Vec<u8> = (0..=255).collect();
    let text = " two  spaces `and` // more \r\n\n\tπ 😀\u{85}def 10";
    for language in ["silos", "fourier", "cubically", "woefully"] {
        for wanted in [&b""[..], text.as_bytes(), &every_byte] {
            let generated = pxem(&["generate", "--lang", language], wanted);
            if language == "silos" && wanted == every_byte {
                generated.ends(2, "prints only UTF-8");
                continue;
            }
            let folder = Folder::new();
            folder.write("program", generated.stdout);
            assert_eq!(
                folder.pxem(&["program", "--lang", language], "").ends(0, "").stdout,
                wanted,
                "{language}"
            );
            assert_eq!(folder.pxem(&["check", "program", "--lang", language], "").ok(), "");
        }
    }
}

#[test]
fn check_finds_what_a_run_would_pass_over() {
    for (language, code, status, finding) in [
        ("silos", "GOTO nowhere", 2, "no label with this name"),
        ("silos", "a = -b", 0, "lacks a term"),
        ("silos", "lbla\nlbla", 0, "already taken"),
        ("silos", "printint a", 0, "it is no statement"),
        ("silos", "50\na + 1", 0, "outside memory"),
        ("fourier", "5/0", 2, "division by zero"),
        ("fourier", "1)", 0, "no loop is open"),
        ("fourier", "`open", 0, "in the middle of this command"),
        ("fourier", "~o", 2, "cannot name a variable"),
        ("cubically", "%9", 2, "no location"),
        ("cubically", "?{", 2, "has no `}`"),
        ("cubically", "x", 0, "no command"),
        ("woefully", "| |x", 0, "neither `|` nor a space"),
    ] {
        pxem(&["check", "--lang", language, "-c", code], "").ends(status, finding);
    }
}

#[test]
fn a_trace_has_a_line_for_each_command_of_the_source() {
    let trace = |language, code| {
        let stderr = pxem(&["--trace", "--lang", language, "-c", code], "").stderr;
        stderr.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect::<Vec<_>>()
    };
    assert_eq!(
        trace("fourier", "5-*2"),
        ["`5` at line 1, column 1 accumulator=5", "`-*2` at line 1, column 2 accumulator=-5"]
    );
    assert_eq!(
        trace("silos", "a = 1/4+2\nlblx\na * a"),
        ["`a = 1/4+2` at line 1, column 1 a=2", "`a * a` at line 3, column 1 a=4"]
    );
    assert_eq!(trace("cubically", "+12U").len(), 2);
    assert!(
        trace("woefully", "|||| |\n||| |\n|| |\n|| |\n")[0]
            .starts_with("`push 0` at line 1, column 5 A=[0 0]")
    );
}

#[test]
fn the_examples_have_golf_answers_and_pages() {
    for (file, name) in [
        ("fizzbuzz.silos", "S.I.L.O.S"),
        ("powers.fourier", "Fourier"),
        ("order.cb", "Cubically"),
        ("square.woe", "Woefully"),
    ] {
        let path = format!("{}/examples/{file}", env!("CARGO_MANIFEST_DIR"));
        let text = std::fs::read_to_string(&path).unwrap();
        let answer = pxem(&["explain", "--markdown", &path], "").ok();
        assert!(
            answer.starts_with(&format!("# {name}, {} bytes\n", text.len())) && answer.contains(&text),
            "{answer}"
        );
        assert_eq!(pxem(&["check", &path], "").ok(), "");
        let folder = Folder::new();
        let input = folder.write("input", "12\n");
        folder
            .pxem(
                &[
                    "explore",
                    &path,
                    "--hot-threshold=1",
                    "--out=page.html",
                    "--input",
                    input.to_str().unwrap(),
                ],
                "",
            )
            .ends(0, "");
        assert!(
            std::fs::read_to_string(folder.path().join("page.html")).unwrap().contains("code from"),
            "{file}"
        );
    }
}

#[test]
fn a_misnamed_file_draws_the_warning_that_names_its_language() {
    for (file, language) in [
        ("fizzbuzz.silos", "silos"),
        ("powers.fourier", "fourier"),
        ("order.cb", "cubically"),
        ("square.woe", "woefully"),
    ] {
        let folder = Folder::new();
        folder.write(
            "program.txt",
            std::fs::read(format!("{}/examples/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap(),
        );
        folder.pxem(&["program.txt"], "").ends(0, &format!("use --lang {language}"));
    }
    assert_eq!(
        ["a.SILOS", "a.cb", "Hi.p.woe"].map(Language::of),
        [Language::Silos, Language::Cubically, Language::Pxem]
    );
}

#[test]
fn a_script_s_first_line_is_skipped() {
    for (language, code) in [("silos", "print 9"), ("fourier", "9o"), ("cubically", "%1")] {
        assert_eq!(run(language, &format!("#!/usr/bin/env pxem\n{code}"), &[], "").ok(), "9");
    }
    assert_eq!(run("woefully", "#!/usr/bin/env pxem\n| |\n|| |\n", &[], "").ok(), "0");
}

#[test]
fn the_library_loads_each() {
    let programs = [
        Program::silos("print 9"),
        Program::fourier("9o"),
        Program::cubically("%1"),
        Program::woefully("| |\n|| |"),
    ];
    let outputs = programs.map(|program| {
        let mut output = Vec::new();
        program.unwrap().prepare(&Options::default()).run(std::io::empty(), &mut output).unwrap();
        output
    });
    assert_eq!(outputs, [b"9", b"9", b"9", b"0"]);
    assert_eq!(Program::fourier("1.5").unwrap_err().kind(), ErrorKind::Load);
}
