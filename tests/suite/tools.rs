//! The authors' tools, and the round trips that they promise.

use std::fs;

use arbitrary::Unstructured;
use expect_test::expect;

use crate::command::{Folder, escaped, pxem};
use crate::differential::{self, entropy};

const ROUNDS: u64 = 120;
const LIMITS: [&str; 4] = ["--seed=1", "--bad-number=zero", "--max-memory=64K", "--max-depth=9"];

/// Bytes that are rich in what listings, names and commands treat specially.
fn awkward_bytes(seed: u64) -> Vec<u8> {
    const PIECES: [&[u8]; 16] = [
        b".",
        b".p",
        b".A",
        b".w",
        b"\t",
        b"\n",
        b"\r",
        b"\\",
        b"/",
        b"\0",
        b" ",
        b"__EOF__",
        b"\xef\xbb\xbf",
        b"CON",
        b"\xff\xfe",
        b"```",
    ];
    let choices = entropy(seed, [0, 1, 2, 5, 30, 400][seed as usize % 6]);
    let piece =
        |choice: &u8| PIECES.get(usize::from(*choice) % 32).map_or(vec![*choice], |piece| piece.to_vec());
    choices.iter().flat_map(piece).collect()
}

/// Reads a listing back without the product's help.
fn unlist(listing: &str) -> Vec<u8> {
    let code = listing.lines().map(|line| line.trim_start_matches('\t').split('\t').next().unwrap());
    let escapes: String = code.map(|code| if code == "__EOF__" { "<end of name>" } else { code }).collect();
    let (mut bytes, mut rest) = (Vec::new(), escapes.as_bytes());
    while let Some(&first) = rest.first() {
        let named = rest.get(1).and_then(|letter| br"\abfnrtv".iter().position(|name| name == letter));
        let (byte, length) = match (first, named) {
            (b'\\', Some(index)) => (b"\\\x07\x08\x0c\n\r\t\x0b"[index], 2),
            (b'\\', None) => (u8::from_str_radix(str::from_utf8(&rest[1..4]).unwrap(), 8).unwrap(), 4),
            _ => (first, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    bytes
}

/// Generated programs that end, with their input and output.
fn programs() -> impl Iterator<Item = (String, String, Vec<u8>, Vec<u8>)> {
    (0..ROUNDS).filter_map(|seed| {
        let (name, contents) =
            differential::pxem::source(&mut Unstructured::new(&entropy(seed, 20))).unwrap();
        let (name, mut options) = (name.replace('\0', "00.-"), ::pxem::Options::default());
        (options.engine, options.fuel, options.seed) = (::pxem::Engine::Interp, Some(20_000), Some(1));
        (options.bad_number, options.max_memory, options.max_depth) = (::pxem::BadNumber::Zero, 60 << 10, 8);
        let (input, mut output) = (entropy(seed, 20), Vec::new());
        ::pxem::Program::pxem(&name, &contents[..])
            .unwrap()
            .prepare(&options)
            .run(&input[..], &mut output)
            .ok()?;
        Some((name, contents, input, output))
    })
}

#[test]
fn explain_reads_back_as_the_same_bytes() {
    for seed in 0..ROUNDS {
        let (name, contents) =
            ([awkward_bytes(seed), b".e".repeat(seed as usize % 2)].concat(), awkward_bytes(seed + 1));
        let listing =
            pxem(&["explain", "--escapes", "-c", &escaped(&name), "--contents", &escaped(&contents)], "")
                .ok();
        let marker: &[u8] = if contents.is_empty() { b"" } else { b"<end of name>" };
        assert_eq!(unlist(&listing), [&name, marker, &contents].concat(), "{listing}");
    }
}

#[test]
fn explain_then_run() {
    let (folder, mut tried) = (Folder::new(), 0);
    for (name, contents, input, output) in programs() {
        let program =
            ["--escapes", "-c", &escaped(name.as_bytes()), "--contents", &escaped(contents.as_bytes())];
        folder.write("p.txt", pxem(&[&["explain"], &program[..]].concat(), "").ok());
        assert_eq!(
            folder.pxem(&[&["p.txt", "--escapes"], &LIMITS[..]].concat(), input).stdout,
            output,
            "{name:?}"
        );
        tried += 1;
    }
    assert!(tried > ROUNDS / 3);
}

#[cfg(target_os = "linux")]
#[test]
fn pack_then_run() {
    let (folder, mut tried) = (Folder::new(), [0, 0]);
    for (name, contents, input, output) in programs() {
        folder.write(
            "p.txt",
            format!("{}\n__EOF__\n{}", escaped(name.as_bytes()), escaped(contents.as_bytes())),
        );
        for (way, tried) in ["--force", "--in-contents"].iter().zip(&mut tried) {
            let packed = folder.pxem(&["pack", "p.txt", "--escapes", way], "");
            if packed.status == Some(0) {
                let path = packed.ok().strip_suffix('\n').unwrap().to_owned();
                assert_eq!(
                    folder.pxem(&[&[&path[..]], &LIMITS[..]].concat(), &input).stdout,
                    output,
                    "{name:?}"
                );
                fs::remove_file(folder.path().join(path)).unwrap();
                *tried += 1;
            } else {
                assert!(
                    name.len() > 249 || name.contains('/') || name.contains(".e") || name.contains(".f"),
                    "{packed:?}"
                );
            }
        }
    }
    assert!(tried.iter().all(|&tried| tried >= 10), "{tried:?}");
}

#[test]
fn generate_then_run() {
    let folder = Folder::new();
    let every_byte = (0..=255).map(|byte| vec![b'.', byte, b'.']);
    for bytes in (0..ROUNDS).map(awkward_bytes).chain(every_byte) {
        let listing = pxem(&["generate"], &bytes).ends(0, "").stdout;
        assert!(listing.len() <= 6 * bytes.len() + 20);
        folder.write("p.txt", &listing);
        assert_eq!(folder.pxem(&["p.txt"], "").stdout, bytes, "{}", listing.escape_ascii());
        assert_eq!(folder.pxem(&["check", "p.txt"], "").ok(), "");
    }
    assert_eq!(pxem(&["generate"], "Hello, world!\n").ok(), "ak.-Hello, world!.pxe\n");
}

#[test]
fn generate_then_run_pixiedust() {
    let folder = Folder::new();
    for text in (0..ROUNDS / 2).map(|seed| String::from_utf8_lossy(&awkward_bytes(seed)).into_owned()) {
        folder.write("p.dust", pxem(&["generate", "--lang=pixiedust"], &text).ok());
        assert_eq!(folder.pxem(&["p.dust"], "").ok(), text);
    }
    pxem(&["generate", "--lang=pixiedust"], b"ab\xff").ends(2, "at byte 3");
}

#[test]
fn scatter_then_run() {
    let folder = Folder::new();
    for seed in 0..ROUNDS / 2 {
        let source = differential::pixiedust::source(&mut Unstructured::new(&entropy(seed, 500))).unwrap();
        folder.write("p.dust", &source);
        let scatter = |seed: u64| {
            folder.pxem(&["scatter", "p.dust", "--width=100", &format!("--seed={seed}")], "").ok()
        };
        let dust = scatter(seed);
        assert!(
            dust == scatter(seed) && dust != scatter(seed + 1) && dust.lines().all(|line| line.len() <= 100)
        );
        assert_eq!(dust.replace(' ', "").trim(), source.replace(' ', ""));
        folder.write("q.dust", dust);
        let [before, after] = ["p.dust", "q.dust"].map(|file| folder.pxem(&[file], "input"));
        assert_eq!((before.status, before.stdout), (after.status, after.stdout));
    }
}

#[test]
fn explain_works_out_constants_and_branches() {
    expect![[r#"
        ._	read a number
        .c	copy the top
        .w	while a != 0 (pops the top, a)
        	.c	copy the top
        	04.-@.!	push 256
        	.x	if a < b (pops the top, a, then b)
        		ak.-	push 10
        		.o	pop and print a byte
        		00	push "00" (48, 48), first on top
        	.a	end if
        	.t.v.m.v	send the top to the bottom, by way of the register
        	.c	copy the top
        .a	go back to the loop's test
    "#]]
    .assert_eq(&pxem(&["explain", "-c", "._.c.w.c04.-@.!.xak.-.o00.a.t.v.m.v.c.a"], "").ok());
    let answer = pxem(&["explain", "--markdown", "-c", "```.f.p", "--contents", "é\n"], "").ok();
    assert!(
        answer.starts_with("# Pxem, 10 bytes (name 7 + contents 3)")
            && answer.contains("````\n```.f.p\n````"),
        "{answer}"
    );
}

#[cfg(unix)]
#[test]
fn pack_names_the_file_and_keeps_to_its_folder() {
    let folder = Folder::new();
    let pack = |args: &[&str]| folder.pxem(&[&["pack", "--out", "out", "-c"], args].concat(), "");
    for (code, name) in
        [("a.p", "a.p.d.pxe"), ("b.D", "b.D.pxe"), ("c.pxe", "c.pxe"), ("d.pxem", "d.pxem"), ("", ".d.pxe")]
    {
        assert_eq!(pack(&[code]).ok(), format!("out/{name}\n"));
    }
    assert_eq!(pack(&["e.p", "--bare"]).ok(), "out/e.p\n");
    pack(&["a.p"]).ends(2, "--force");
    pack(&["../x.p"]).ends(2, "holds `/`");
    pack(&["..", "--bare"]).ends(2, "names a folder");
    pack(&[r"a\0", "--escapes"]).ends(2, "NUL");
    pack(&[&"x".repeat(250)]).ends(2, "too long");
    pack(&["/.f", "--in-contents"]).ends(2, "uses `.e` or `.f`");

    let outside = folder.write("outside", "kept");
    std::os::unix::fs::symlink(&outside, folder.path().join("out/link.pxe")).unwrap();
    pack(&["link.pxe"]).ends(2, "already exists");
    pack(&["link.pxe", "--force", "--contents=new"]).ok();
    assert_eq!(fs::read_to_string(outside).unwrap(), "kept");
    assert_eq!(fs::read_to_string(folder.path().join("out/link.pxe")).unwrap(), "new");
}

#[test]
fn check_finds_faults() {
    for (name, contents, status, message) in [
        ("a.o.a", "", 2, "no loop to close"),
        ("._.wa.o", "", 2, "runs out"),
        ("00.-.w.d", "", 2, "is skipped"),
        ("00.-5.%", "", 2, "division by zero"),
        ("00.-.t.i.w5.m.%00.-.a", "", 2, "division by zero"),
        (".e", "00.-.r", 2, "the contents, byte 5"),
        ("._.w.d", "", 0, "fails if it is skipped"),
        ("._00.-.%", "", 0, "unless the other cell is negative"),
        (".e", ".p\n", 0, "newline"),
        ("a/b", "", 0, "on Linux or Windows"),
        ("a?", "", 0, "on Windows"),
        ("nul.p", "", 0, "names a device"),
    ] {
        pxem(&["check", "-c", name, "--contents", contents], "").ends(status, message);
    }
    pxem(&["check", "--lang=pixiedust", "-c", "*+"], "").ends(2, "expected an operation");
    pxem(&["check", "--lang=pixiedust", "-c", "*. +. .*\n**. ++ ++ +."], "").ends(2, "division by zero");
    assert_eq!(pxem(&["check", "-c", "00.-.c.$.a"], "").stderr.matches("error").count(), 1);
}

#[test]
fn check_is_quiet_about_idioms() {
    for (name, contents) in [
        ("Hello, world!.pxe", ""),
        ("ab.w.p.d", ""),
        (".wa.o.d", ""),
        ("ok.p.d.a.w", ""),
        ("00.-.w00.-5.$.a", ""),
        ("==.z a comment .% .a", ""),
        ("00.-.%", ""),
        (".f.p", ".a text\n"),
        (".e", ".p.d\n"),
        ("00.-.t.i.w.m.w5.m.%.s00.-.a1.t.i.a", ""),
    ] {
        assert_eq!(pxem(&["check", "-c", name, "--contents", contents], "").ok(), "", "{name}");
    }
    assert_eq!(
        pxem(&["check", "--lang=pixiedust", "-c", ".* ++ ++\n+** +\n**. ++ ++ .*\n+. +"], "").ok(),
        ""
    );
    for folder in ["examples", "benches/workloads"] {
        let files = fs::read_dir(format!("{}/{folder}", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
            .map(|entry| entry.unwrap().path());
        for file in files.filter(|file| ::pxem::Language::of(file) != ::pxem::Language::Pxem) {
            assert_eq!(pxem(&["check", file.to_str().unwrap()], "").ok(), "");
        }
    }
}

#[test]
fn help_and_completions() {
    assert!(pxem(&["--help"], "").ok().contains("Examples:"));
    let help = pxem(&["run", "--help"], "").ok();
    assert!(::pxem::Pass::ALL.iter().all(|pass| help.contains(&format!("- {}: ", pass.name()))));
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        assert!(pxem(&["completions", shell], "").ok().contains("hot-threshold"));
    }
}
