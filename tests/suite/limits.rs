//! Limits hold on every engine, at the same place, and keep the output that came before.

use std::fs::File;

use crate::command::{Folder, everywhere, pxem};
use crate::differential::pixiedust::literal;

#[track_caller]
fn stops(args: &[&str], flag: &str) {
    assert_eq!(everywhere(args, "").ends(3, flag).stdout, b"a");
}

#[test]
fn memory() {
    for code in ["a.o.w11.a", "a.o.w11.v.a", "a.o1.w11.e.a", "a.o.w.f1.a", "a.o1.w1.c.c.c.s.s.a"] {
        stops(&["-c", code, "--contents=text", "--max-memory=1M"], "--max-memory");
    }
    stops(&["-c", "a.o.e", "--contents=.e", "--max-memory=1M"], "--max-memory");
}

#[test]
fn memory_is_counted_to_the_cell() {
    let fill = ["-c", "._.c.t.w.m.m01.-.-.c.t.a.n", "--max-memory=40000"];
    assert_eq!(everywhere(&fill, "9997").ok(), "1");
    everywhere(&fill, "9998").ends(3, "the name, byte 13");
}

#[test]
fn a_queue_turns_for_ever_in_little_memory() {
    assert_eq!(
        everywhere(&["-c", "abc.i.w.t.v.m.v.i01.-.+.a.p", "--max-memory=8K"], &"x".repeat(300_001)).ok(),
        "bca"
    );
}

#[test]
fn big_values_count_as_memory_until_they_are_garbage() {
    stops(&["-c", "a.o22.w.c.!1.a", "--cells=big", "--max-memory=1M"], "--max-memory");
    stops(&["-c", "a.o~~.!.c.!.c.!.c.!1.w.c.c.+1.a", "--cells=big", "--max-memory=64K"], "--max-memory");
    let churn = ["-c", "._.t~~.!.c.!.c.!.c.!.m.w.c.c.!.s.m01.-.-.c.t.a.n", "--cells=big", "--max-memory=64K"];
    assert_eq!(everywhere(&churn, "50000").ok(), "4035791505338018359825366085861376");
}

#[test]
fn depth() {
    stops(&["-c", "a.o.e", "--contents=.e"], "--max-depth");
    let recurse = ["-c", "._.e.n", "--contents=.c.w01.-.-.e01.-.+.t.s.m.d.a", "--max-depth=50000"];
    assert_eq!(everywhere(&recurse, "49999").ok(), "49999");
    everywhere(&recurse, "50000").ends(3, "the contents, byte 11");
}

#[test]
fn time() {
    for args in [
        &["-c", "a.o.w.a"][..],
        &["-c", "a.od.e", "--contents=.c.w01.-.-.e.t.e.m.+.t.s.m.d.a"],
        &["-c", "a.o22.w.c.!1.a", "--cells=big"],
        &["-c", "a.oddZ.!.!.e", "--contents=.c.w01.-.-.e.v.d.a"],
        &["--lang=pixiedust", "-c", "++.*++....+\n+.\n+*+"],
    ] {
        stops(&[args, &["--timeout=0.2"]].concat(), "--timeout");
    }
}

#[test]
fn time_spent_compiling_counts() {
    let folder = Folder::new();
    folder.write("long.txt", "a.s".repeat(2_000_000));
    for engine in ["--engine=baseline", "--hot-threshold=0"] {
        folder.pxem(&["long.txt", engine, "--timeout=0.001"], "").ends(3, "--timeout");
    }
}

#[test]
fn pixiedust_memory_follows_the_cells_touched() {
    // Writes 1000 cells so many addresses apart, then prints the first.
    let scatter = |stride, limit| {
        let (stride, count) = (literal(stride), literal(1000));
        let code = format!(
            "+.\n*. *. .*++....+\n*++ ** ** {stride}\n*++ ++ ++ .*+\n.+ ++ {count}\n+**\n*. ** .*\n++ *."
        );
        everywhere(&["--lang=pixiedust", "-c", &code, "--max-memory", limit], "")
    };
    assert_eq!(scatter(2_000_000, "600K").ok(), "a");
    assert_eq!(scatter(1, "5K").ok(), "a");
    scatter(2_000_000, "100K").ends(3, "--max-memory");
}

#[test]
fn pixiedust_memory_keeps_its_cells_when_the_tree_becomes_an_array() {
    // Fills downwards from 100,000 with each cell's address, then checks upwards.
    let top = literal(100_000);
    let fill = format!("*. ** {top}\n+. +\n*. *. **\n*+. ** ** .*+\n.. ** .*\n+** +");
    let check = format!("+. .\n*++ ** ** .*+\n.* *. **\n*++ ++ ++ ..\n.+ ** {top}\n+** .\n++ ++");
    assert_eq!(everywhere(&["--lang=pixiedust", "-c", &format!("{fill}\n{check}")], "").ok(), "\u{186a0}");
}

#[test]
fn a_source_above_64_mib_is_refused() {
    let folder = Folder::new();
    for name in ["big.pxe", "big.txt", "big.dust"] {
        File::create(folder.path().join(name)).unwrap().set_len((64 << 20) + 1).unwrap();
        folder.pxem(&[name], "").ends(2, "larger than 64 MiB");
    }
}

#[test]
fn huge_and_deeply_nested_code_runs() {
    let folder = Folder::new();
    let nested = folder.write("nested.txt", format!("{}ok.p{}", "1.w".repeat(9000), "00.-.a".repeat(9000)));
    let long = folder.write("long.txt", format!("._.t00.-.m.w{}.m01.-.-.c.t.a.n", "01.-.+".repeat(7000)));
    assert_eq!(everywhere(&[nested.to_str().unwrap()], "").ok(), "ok");
    assert_eq!(everywhere(&[long.to_str().unwrap()], "30").ok(), "210000");
    pxem(&[long.to_str().unwrap(), "--hot-threshold=2", "--stats"], "30").ends(0, "region-boundary");
}
