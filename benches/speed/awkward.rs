//! Programs made to defeat the JIT, and programs that grow.

use crate::measure::{Lab, table};
use crate::milliseconds;

/// A listing that runs `body` as often as its input says. The register counts.
fn repeat(setup: &str, body: &str) -> String {
    format!("{setup}._.c.t.w{body}.m01.-.-.c.t.a")
}

fn contents(code: &str) -> String {
    format!(".e\n__EOF__\n{code}")
}

pub fn dust(value: u32) -> String {
    format!(".*{}*", format!("{value:b}").replace('0', ".").replace('1', "+"))
}

pub fn against_the_interpreter(lab: &Lab) -> String {
    let count_down = "01.-.-.c.a.s";
    let many_loops =
        |iterations: &str, loops| contents(&format!("{iterations}.c.w{count_down}").repeat(loops));
    let dust_loop = |index: u32| {
        let label = dust(index);
        format!("*. ++ {}\n+. {label}\n*+. ++ ++ .*+\n. . ++ .*\n+** {label}\n", dust(400))
    };
    let dust_repeat = |body: &str, iterations| {
        format!("*. .+ {}\n+.\n{body}*+. .+ .+ .*+\n.. .+ .*\n+**\n", dust(iterations))
    };
    let scatter = format!(
        "*** ++ ++ {}\n*++ ++ ++ .*+\n**+ ** ++ {1}\n*++ ** ** {1}\n*. *. ++\n",
        dust(69_069),
        dust(1 << 30)
    );
    let dust_test = |index| format!("*++ ++ ++ .*+\n.. ++ .*\n+** {0}\n*++ +. +. ++\n+. {0}\n", dust(index));
    let (iterations, big): (&str, &[&str]) = ("1000000", &["--cells=big"]);
    let programs: Vec<(&str, String, &str, &[&str])> = vec![
        ("underflows each iteration.txt", repeat("", ".s.s.+1.+.s"), iterations, &[]),
        (
            "changes depth at random.txt",
            repeat("", "04.-.r.w.s00.-.a04.-.r.w00.-.a02.-.r.wa.c.s00.-.a"),
            iterations,
            &[],
        ),
        ("flips direction each iteration.txt", repeat(&"deep".repeat(20), ".v1.+"), iterations, &[]),
        ("reads numbers that are not there.txt", repeat("", "._.s"), iterations, &["--bad-number=zero"]),
        ("reads past the end of input.txt", repeat("", ".i.s"), iterations, &[]),
        ("prints a big value each iteration.txt", repeat("~~.!.c.!.c.!.c.!", ".c.o"), iterations, big),
        ("overflows each iteration.txt", repeat("~~.!.c.!.c.!", ".c.c.!.s"), iterations, big),
        (
            "calls with a stack that varies.txt",
            repeat("", ".e.p") + "\n__EOF__\n02.-.r.wa.d.a",
            iterations,
            &[],
        ),
        (
            "calls a deep stack, and turns it.txt",
            repeat(&"deep".repeat(8), &format!(".e{}", ".s".repeat(32))) + "\n__EOF__\n.v.c.t.v.m.+",
            "300000",
            &[],
        ),
        (
            "short loops between side exits.txt",
            repeat("", &format!("._.s{}", format!("02.-.c.w{count_down}").repeat(3))),
            "300000",
            &["--bad-number=zero"],
        ),
        ("ends just as it is compiled.txt", repeat("", "1.+"), "350000", &[]),
        (
            "returns a growing result through 100 calls.txt",
            repeat("", &format!("{}d.e.p", "deep".repeat(50))) + "\n__EOF__\n.v.v.c.w01.-.-.e.d.a",
            "5000",
            &[],
        ),
        (
            "stays near the memory limit.txt",
            repeat(&"deep".repeat(200), "1.+"),
            iterations,
            &["--max-memory=4K"],
        ),
        (
            "recurses near the depth limit.txt",
            "._.e.n\n__EOF__\n.c.w01.-.-.e.t.e.s.d.a".to_owned(),
            "19",
            &["--max-depth=20"],
        ),
        ("a megabyte of cold code.txt", contents(&"ab.+.c.w.s00.-.a".repeat(65_536)), "", &[]),
        ("60,000 loops that never get hot.txt", many_loops("0D.-", 60_000), "", &[]),
        ("10,000 loops that stop when hot.txt", many_loops("04.-@.!", 10_000), "", &[]),
        ("300 loops of 8,100 iterations.txt", many_loops("ZZ.!", 300), "", &[]),
        ("300 loops of 16,000 iterations.txt", many_loops("~~.!", 300), "", &[]),
        (
            "1,500 short loops inside one.txt",
            contents(&repeat("", &format!("0D.-.c.w{count_down}").repeat(1500))),
            "60",
            &[],
        ),
        ("multiplies ever bigger integers.txt", repeat("1", ".m.!"), "20000", big),
        ("8,000 brainfuck loops that stop when hot.b", "-[>+.<-]".repeat(8000), "", &[]),
        ("writes all over Pixiedust's memory.dust", dust_repeat(&scatter, 60_000), "", &[]),
        (
            "700 Pixiedust tests, too few times to repay compiling.dust",
            dust_repeat(&(0..700).map(dust_test).collect::<String>(), 3500),
            "",
            &[],
        ),
        ("a million lines of Pixiedust, run once.dust", "*++ ++ ++ .*+\n".repeat(1_000_000), "", &[]),
        ("10,000 Pixiedust loops that stop when hot.dust", (0..10_000).map(dust_loop).collect(), "", &[]),
    ];
    let can_pin = std::process::Command::new("taskset")
        .args(["-c", "0", "true"])
        .status()
        .is_ok_and(|status| status.success());
    let row = |(name, source, input, flags): &(&str, String, &str, &[&str])| {
        let (title, program) = (name.rsplit_once('.').unwrap().0, lab.file(name, source));
        let seed: &[&str] = if name.ends_with(".txt") { &["--seed=1"] } else { &[] };
        let commands = ["--engine=interp", "--engine=jit"]
            .map(|engine| lab.pxem(&program, &[flags, seed, &[engine]].concat()));
        let times = lab.duel(&commands, &lab.file("input", input), 11);
        let pinned = commands.map(|words| [vec!["taskset".into(), "-c".into(), "0".into()], words].concat());
        let pinned = can_pin.then(|| lab.duel(&pinned, &lab.file("input", input), 5));
        vec![
            title.to_owned(),
            milliseconds(times[0]),
            milliseconds(times[1]),
            format!("{:.2}", times[1] / times[0]),
            pinned.map_or("-".to_owned(), |times| format!("{:.2}", times[1] / times[0])),
        ]
    };
    table(
        &["Program", "`interp`", "`jit`", "`jit` / `interp`", "On one core"],
        &programs.iter().map(row).collect::<Vec<_>>(),
    )
}

pub fn scaling(lab: &Lab) -> String {
    let fill = repeat("", ".m");
    let programs = [
        ("fills the stack", fill.clone(), 5_000_000),
        ("fills it from both ends", repeat("", ".m.v"), 5_000_000),
        (
            "fills it, and turns it round twice",
            fill + "00.-.t.v.m.v" + &".c.w.t.v.m.v.c.a.t.v.m.v".repeat(2),
            5_000_000,
        ),
        ("recurses, one cell a call", "._.e.n\n__EOF__\n.c.w01.-.-.e.t.s.m.d.a".to_owned(), 99_000),
    ];
    let row = |(name, source, cells): &(&str, String, u64)| {
        let command = lab.pxem(&lab.file("grows.txt", source), &[]);
        let time = |cells: u64| {
            lab.race(std::slice::from_ref(&command), &lab.file("input", cells.to_string()), 2)[0]
        };
        let (growth, cells) = (1.0 / time(*cells) * time(10 * cells), 10 * cells);
        let peak = lab.peak_memory(&command, &lab.file("input", cells.to_string()));
        let megabytes = |bytes: u64| format!("{:.0} MB", bytes as f64 / 1e6);
        let (peak, bound) = (peak.map_or("-".to_owned(), megabytes), megabytes(10 * cells + 20_000_000));
        vec![(*name).to_owned(), cells.to_string(), format!("{growth:.1}"), peak, bound]
    };
    let heading =
        ["Program", "Live cells", "Time, against a tenth as many", "Peak memory", "10 bytes a cell + 20 MB"];
    table(&heading, &programs.iter().map(row).collect::<Vec<_>>())
}
