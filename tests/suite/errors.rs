//! What errors say, and where they point.

use expect_test::expect;

use crate::command::{Folder, everywhere, pxem};

#[test]
fn a_fault_in_raw_code_is_underlined_cut_and_escaped() {
    let code = format!("ok.p{}\\033\\377.s00.-5.${}", "a".repeat(90), "b".repeat(90));
    let ran = everywhere(&["--escapes", "-c", &code], "").ends(1, "");
    assert_eq!(ran.stdout, b"ok");
    expect![[r#"
        error: division by zero
         --> the name, byte 104
          |
          | …aaaaaaaaaaaaaaaaaaaaaaa\x1b\xff.s00.-5.$bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb…
          |                                        ^^
          = note: the stack, with its top last, is [255 27 97'a' 97'a' 97'a' 97'a' …81 more… 97'a' 97'a' 97'a' 97'a' 0 53'5']
    "#]]
    .assert_eq(&ran.stderr);
}

#[test]
fn a_fault_in_a_listing_has_its_line_and_column() {
    let folder = Folder::new();
    folder.write("p.txt", ".e\r\n__EOF__\r\n\t日本\\x41.s\\0.r\tno dice\r\n");
    expect![[r#"
        error: `.r` of zero has no number to choose
         --> p.txt:3:12, in the contents
          |
        3 | →   日本\x41.s\0.r→   no dice
          |                 ^^
          = note: the stack, with its top last, is [65'A' 172 156 230 165 151 0]
    "#]]
    .assert_eq(&folder.pxem(&["p.txt", "--escapes"], "").ends(1, "").stderr);
}

#[test]
fn a_fault_in_a_hot_loop_has_the_same_place_everywhere() {
    let ran = everywhere(&["-c", "._.e", "--contents", ".c.w01.-.-.c.c.$.s.c.a"], "50000");
    ran.ends(1, "the contents, byte 15");
}

#[test]
fn columns_count_characters_far_into_a_line() {
    let code = format!("\t{}.a", r"é\n.p".repeat(1000));
    pxem(&["--lang=listing", "--escapes", "-c", &code], "").ends(1, "line 1, column 5002");
}

#[test]
fn a_command_may_span_lines() {
    everywhere(&["--lang=listing", "-c", "00.-5.\n$"], "").ends(1, "line 1, column 6, in the name");
}

#[test]
fn pixiedust_syntax_errors_point_into_the_text_as_typed() {
    let sources = [
        "++ .*+\n\n\u{a0} + + \t.* + x",
        "*  ++ ++",
        "* +* ++ ++ ++",
        "*. .* ++",
        "++ ++  . .",
        "++.*+++++++++++++++++++++++++++++++++",
        "+*+ *.",
        "+.*\n+. *",
    ];
    let report = |source| pxem(&["--lang=pixiedust", "-c", source], "").ends(2, "");
    assert!(report(sources[0]).stdout.is_empty());
    expect![[r#"
        error: expected `*`, `+`, `.` or white space, found `x`
         --> line 3, column 13
          |
        3 | \xc2\xa0 + + →   .* + x
          |                       ^
        error: expected a register or a literal, but the line ends
         --> line 1, column 9
          |
        1 | *  ++ ++
          |         ^
        error: `+*` is reserved; expected an operation: `.`, `++`, `+.`, `**`, `*.` or `*+`
         --> line 1, column 3
          |
        1 | * +* ++ ++ ++
          |   ^^
        error: expected a register to store to, but `.*` starts a literal
         --> line 1, column 4
          |
        1 | *. .* ++
          |    ^^
        error: expected the end of the line, since the instruction is complete
         --> line 1, column 8
          |
        1 | ++ ++  . .
          |        ^^^
        error: expected `*` to end the literal, which has at most 32 bits
         --> line 1, column 37
          |
        1 | …+++++++++++++++++++++++++++++++++
          |                                  ^
        error: the label `*.` is not defined
         --> line 1, column 1
          |
        1 | +*+ *.
          | ^^^^^^
        error: the label `*` is already defined on line 1
         --> line 2, column 1
          |
        2 | +. *
          | ^^^^
    "#]]
    .assert_eq(&sources.map(|source| report(source).stderr).concat());
}

#[test]
fn bad_escapes_are_refused() {
    for (code, message) in
        [(r"a\q", "unknown"), (r"\400", "larger than a byte"), (r"\x4", "two hex"), ("a\\", "ends")]
    {
        pxem(&["--escapes", "-c", code], "").ends(2, message);
    }
    pxem(&["--escapes", "-c", "", "--contents", r"ab\é"], "").ends(2, "the contents, byte 3");
}

#[test]
fn broken_encodings_are_refused() {
    let folder = Folder::new();
    for (bytes, message) in [
        (&b"\xff\xfea\0\n\0\0\xd8b\0"[..], "line 2 has an unpaired surrogate"),
        (b"\xfe\xff\0a\0", "half a character"),
        (b"\xff\xfe\0\0a\0\0\0", "UTF-32"),
    ] {
        folder.write("p.txt", bytes);
        folder.pxem(&["p.txt"], "").ends(2, message);
    }
}

#[test]
fn bad_arguments_cannot_start() {
    for (args, message) in [
        (&["missing.pxe"][..], "cannot read `missing.pxe`"),
        (&["nofile"], "cannot read `nofile`"),
        (&["run", "src"], "cannot read `src`"),
        (&["-c", "", "--timeout=-1"], "positive number"),
        (&["-c", "", "--timeout=nan"], "positive number"),
        (&["-c", "", "--max-memory=12Q"], "expected a size"),
        (&["-c", "", "--max-memory=99999999999T"], "expected a size"),
        (&["-c", "", "--disable=nothing"], "possible values: registers"),
        (&["examples/hello.txt", "--contents=x"], "cannot be used with"),
        (&["explian"], "similar subcommand"),
    ] {
        pxem(args, "").ends(2, message);
    }
}

#[test]
fn pixiedust_refuses_flags_that_mean_nothing_to_it() {
    for flag in
        ["--seed=1", "--cells=32", "--bad-number=zero", "--max-depth=3", "--escapes", "--disable=tape"]
    {
        pxem(&["examples/stars.dust", flag], "").ends(2, "has no meaning for Pixiedust");
    }
}

#[test]
fn control_characters_never_reach_the_terminal() {
    for args in [
        &["\x1b[2J.pxe"][..],
        &["--\x1b[2J"],
        &["-c", "\x1b[2J\u{202e}.a"],
        &["-c", "", "--cells", "\x1b[2J"],
    ] {
        let stderr = pxem(args, "").stderr;
        assert!(stderr.contains(r"\x1b[2J") && !stderr.contains(['\x1b', '\u{202e}']), "{stderr:?}");
    }
}
