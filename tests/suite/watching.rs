//! Dumps, the log, statistics and the trace. `UPDATE_EXPECT=1 cargo test` rewrites the snapshots.

use expect_test::{expect, expect_file};

use crate::command::pxem;

const SUM: &str = "00.-._.c.w.c.t.v.m.+.v01.-.-.c.a.s.n";

fn stderr(args: &[&str], input: &str) -> String {
    pxem(args, input).ends(0, "").stderr
}

#[test]
fn the_ir_of_common_idioms() {
    let deep = "a stack too deep for registers";
    let modulo = |amount: char| format!("0{amount}.-.+0@.-.+0@.-.%");
    for (idiom, name, contents, input) in [
        ("constants", "._.c.wak.-.o01.-.-.c.a".to_owned(), "", "9"),
        ("both-ends", SUM.to_owned(), "", "9"),
        (
            "if-else",
            "._.c01.-.z.c02.-.%.t.m.w03.-.!01.-.+00.-.a.m01.-.-.w02.-.$00.-.a.c01.-.a".to_owned(),
            "",
            "27",
        ),
        ("queue", format!("{deep}.i.w{}.i01.-.+.a", ".t.v.m.v".repeat(6)), "", "some text"),
        ("cat", ".i.c01.-.+.w.o.i.c01.-.+.a".to_owned(), "", "some text"),
        ("underflow", "._.c.t.w.s.m01.-.-.c.t.a".to_owned(), "", "9"),
        ("counted", format!("?3.c.w{}.v{}.v.c.a", modulo('?'), modulo('2')), "", ""),
        ("tape", format!(".f.i.w{}1.+.i01.-.+.a", ".t.v.m.v".repeat(6)), &"cell".repeat(300), "some text"),
        ("deep-call", format!("{deep}.i.w.e.p{deep}.i01.-.+.a"), ".v1.+", "some text"),
        ("recursion", "._.e.n".to_owned(), ".c.w01.-.-.e02.-.+.t.s.m.d.a", "9"),
    ] {
        let dump = stderr(
            &["-c", &name, "--contents", contents, "--hot-threshold=3", "--disable=unroll", "--dump=ir"],
            input,
        );
        assert!(dump.starts_with("; ir of"), "{idiom} was not compiled");
        expect_file![format!("snapshots/{idiom}.ir")]
            .assert_eq(&format!("; name {name}\n; contents {contents:.40}\n\n{dump}"));
    }
}

#[test]
fn every_stage_can_be_dumped_for_every_compiler() {
    for (program, source) in
        [(&["-c", SUM][..], "`.+` at the name, byte 19"), (&["examples/stars.dust"], "`b = b - 1` at")]
    {
        for engine in ["--hot-threshold=0", "--engine=baseline"] {
            let dump = |stage| stderr(&[program, &[engine, "--dump", stage]].concat(), "9");
            assert!(dump("ir").starts_with("; ir of "));
            assert!(dump("cfg").contains("digraph") && dump("cfg").contains(" -> "));
            assert!(dump("clif").contains("brif") && dump("clif").contains(source), "{}", dump("clif"));
            assert!(dump("asm").contains("ret"));
        }
    }
}

#[test]
fn a_dump_of_cold_code_says_why_it_is_empty() {
    assert!(stderr(&["-c", SUM, "--dump=ir"], "9").starts_with("note: nothing got hot"));
    assert!(stderr(&["-c", SUM, "--dump=ir"], "300").starts_with("; ir of loop"));
}

#[test]
fn a_graph_quotes_the_source() {
    let graph = stderr(&["-c", r#"._.c.w"\.o.o01.-.-.c.a"#, "--engine=baseline", "--dump=cfg"], "1");
    assert!(graph.contains(r#"`\"\\`"#), "{graph}");
}

#[test]
fn the_log_names_each_region_and_each_new_exit_once() {
    let log = stderr(
        &["-c", ".i.c01.-.+.w.o.i.c01.-.+.a", "--hot-threshold=50", "--log-jit", "--disable=unroll,template"],
        &"x".repeat(300_000),
    );
    let lines: Vec<&str> =
        log.lines().map(|line| line.split_once("): ").map_or(line, |(start, _)| start)).collect();
    expect![[r#"
        [jit] compiled loop `.w` at the name, byte 11 (depth 1
        [jit] exit output-full: `.o` at the name, byte 13
        [jit] exit input-empty: `.i` at the name, byte 15"#]]
    .assert_eq(&lines.join("\n"));
}

#[test]
fn statistics_come_as_text_or_json_even_after_an_error() {
    let json: serde_json::Value =
        serde_json::from_str(&stderr(&["-c", SUM, "--hot-threshold=3", "--stats=json"], "99")).unwrap();
    assert_eq!((&json["regions"], &json["exits"]["done"]), (&1.into(), &1.into()));
    for field in ["parse_seconds", "compile_seconds", "run_seconds", "code_bytes"] {
        assert!(json[field].as_f64().unwrap() > 0.0, "{field}");
    }
    pxem(&["--stats", "-c", ".a"], "").ends(1, "compile time");
}

#[test]
fn the_trace_shows_each_step() {
    let trace = stderr(&["--trace", "--cells=big", "-c", &format!("d{}", ".c.!".repeat(6))], "");
    assert!(trace.contains("[1000000000000000(97 digits)0000000000000000]"), "{trace}");
    expect![[r#"
        `a` at the name, byte 1                   stack [97'a']  register unset  depth 0
        `.t` at the name, byte 2                  stack []  register 97'a'  depth 0
        `0123456789abcdef` at the name, byte 4    stack [102'f' 101'e' 100'd' 99'c' 98'b' 97'a' …4 more… 53'5' 52'4' 51'3' 50'2' 49'1' 48'0']  register 97'a'  depth 0
        `.e` at the name, byte 20                 stack [102'f' 101'e' 100'd' 99'c' 98'b' 97'a' …4 more… 53'5' 52'4' 51'3' 50'2' 49'1' 48'0']  register unset  depth 1
        `.p` at the contents, byte 1              stack []  register unset  depth 1
        the end of the contents                   stack [102'f' 101'e' 100'd' 99'c' 98'b' 97'a' …4 more… 53'5' 52'4' 51'3' 50'2' 49'1' 48'0']  register 97'a'  depth 0
    "#]].assert_eq(&stderr(&["--trace", "-c", "a.t0123456789abcdef.e", "--contents", ".p"], ""));
    expect![[r#"
        `pointer = 3` at line 1, column 1                 a=0 b=0 c=0 d=0 test=0 pointer=3
        `test = a < pointer` at line 2, column 1          a=0 b=0 c=0 d=0 test=1 pointer=3
    "#]]
    .assert_eq(&stderr(&["--trace", "--lang=pixiedust", "-c", "*. ** .*++\n.+ ++ **"], ""));
}
