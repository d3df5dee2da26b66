//! `cargo bench`: whole-process times, each a ratio taken within this one run.
//!
//! ```text
//! cargo bench -- [SECTION...] [--peer COMMAND] [--write]
//! ```
//!
//! `--write` puts the results into docs/performance.md and docs/speed.svg. The twins need `cc`.

mod awkward;
mod large;
mod measure;
mod workloads;

use std::fs;
use std::path::Path;
use std::process::Command;

use measure::{Lab, Time, geometric_mean, succeed, table};
use pxem::Pass;
use workloads::{Input, WORKLOADS, Workload};

type Section = fn(&Lab) -> String;

const SECTIONS: [(&str, Section); 9] = [
    ("speed", speed),
    ("short", short),
    ("catalogue", |lab| compare(lab, workloads::CATALOGUE, |workload| &workload.input, 9)),
    ("large", large::against_c),
    ("engines", engines),
    ("passes", passes),
    ("awkward", awkward::against_the_interpreter),
    ("scaling", awkward::scaling),
    ("start-up", start_up),
];

fn main() {
    let mut arguments = std::env::args().skip(1);
    let (mut lab, mut chosen) = (Lab::new(), Vec::new());
    while let Some(argument) = arguments.next() {
        match &argument[..] {
            "--bench" => {}
            "--write" => lab.writes_docs = true,
            "--peer" => lab.peer = Some(arguments.next().expect("--peer takes a command").into()),
            _ => chosen
                .push(SECTIONS.into_iter().find(|(name, _)| *name == argument).expect("no such section")),
        }
    }
    for (name, section) in if chosen.is_empty() { SECTIONS.to_vec() } else { chosen } {
        let text = section(&lab);
        println!("## {name}\n\n{text}");
        if lab.writes_docs {
            replace_in_docs(name, &text);
        }
    }
}

fn docs() -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("docs")
}

fn replace_in_docs(section: &str, text: &str) {
    let (path, start) = (docs().join("performance.md"), format!("<!-- {section} -->\n"));
    let page = fs::read_to_string(&path).unwrap();
    let (before, rest) = page.split_once(&start).expect("the page has a marker for each section");
    let after = &rest[rest.find("<!-- end -->").unwrap()..];
    fs::write(path, format!("{before}{start}{text}{after}")).unwrap();
}

fn milliseconds(seconds: f64) -> String {
    format!("{:.*} ms", if seconds < 0.01 { 2 } else { 0 }, seconds * 1e3)
}

const AGAINST_C: [&str; 6] = ["Workload", "C", "`jit`", "`jit` / C", "CPU time of `jit`", "CPU time / C"];

fn against_c(name: &str, c: Time, jit: Time) -> Vec<String> {
    let ratio = |ratio: f64| format!("{ratio:.2}");
    vec![
        name.to_owned(),
        milliseconds(c.clock),
        milliseconds(jit.clock),
        ratio(jit.clock / c.clock),
        milliseconds(jit.cpu),
        ratio(jit.cpu / c.cpu),
    ]
}

/// A lower ratio counts as this in a mean, so that one loop with a closed form cannot carry it.
const LEAST_RATIO: f64 = 0.25;

/// Every workload against its twin.
fn compare(lab: &Lab, workloads: &[Workload], input: fn(&Workload) -> &Input, runs: usize) -> String {
    let (mut rows, mut times, mut big) = (Vec::new(), Vec::new(), Vec::new());
    for workload in workloads {
        let program = workload.program(lab);
        let mut commands = vec![lab.twin(workload.stem()), lab.pxem(&program, &[])];
        commands.extend(workload.is_pxem().then(|| lab.pxem(&program, &["--cells", "big"])));
        let found = lab.race_with_cpu(&commands, &lab.input(input(workload)), runs);
        big.extend(found.get(2).map(|time| time.clock / found[1].clock));
        rows.push(against_c(workload.name(), found[0], found[1]));
        times.push((found[0], found[1]));
    }
    let [clock, cpu] = [|time: &Time| time.clock, |time: &Time| time.cpu]
        .map(|part| geometric_mean(times.iter().map(|(c, jit)| (part(jit) / part(c)).max(LEAST_RATIO))));
    rows.push(
        ["Geometric mean", "", "", &format!("{clock:.2}"), "", &format!("{cpu:.2}")]
            .map(str::to_owned)
            .to_vec(),
    );
    if big.is_empty() {
        return table(&AGAINST_C, &rows);
    }
    table(&AGAINST_C, &rows)
        + &format!(
            "\nWith `--cells big`, the Pxem workloads take {:.2} times as long.\n",
            geometric_mean(big)
        )
}

fn speed(lab: &Lab) -> String {
    if lab.writes_docs {
        fs::write(docs().join("speed.svg"), chart(lab)).unwrap();
    }
    compare(lab, WORKLOADS, |workload| &workload.input, 9)
}

fn short(lab: &Lab) -> String {
    compare(lab, WORKLOADS, |workload| &workload.small_input, 15)
}

/// `pxem bench` draws it. Each program gets its input and its twin beside it, and one peer runs whichever
/// twin belongs to the input.
fn chart(lab: &Lab) -> Vec<u8> {
    const TWINS: &str =
        r#"--peer=C=sh -c 'for f in *.in; do [ /dev/stdin -ef $f ] && exec ./${f%in}twin; done'"#;
    let mut bench = Command::new(env!("CARGO_BIN_EXE_pxem"));
    bench.current_dir(lab.scratch.path()).args([
        "bench",
        "--engine=jit",
        "--runs=3",
        "--against=C",
        "--format=svg",
        TWINS,
    ]);
    for workload in WORKLOADS {
        let beside = |extension| lab.scratch.path().join(workload.name()).with_extension(extension);
        fs::copy(workloads::folder().join(workload.file), beside(workload.extension())).unwrap();
        fs::rename(lab.input(&workload.input), beside("in")).unwrap();
        fs::copy(&lab.twin(workload.stem())[0], beside("twin")).unwrap();
        bench.arg(beside(workload.extension()));
    }
    succeed(&mut bench).stdout
}

fn engines(lab: &Lab) -> String {
    let row = |workload: &Workload| {
        let program = workload.program(lab);
        let mut commands = vec![lab.twin(workload.stem())];
        commands.extend(
            ["jit", "template", "baseline", "interp"].map(|engine| lab.pxem(&program, &["--engine", engine])),
        );
        let input = lab.input(&workload.small_input);
        let mut times = lab.race(&commands, &input, 3);
        // The peer is too slow for as many turns, and leaves the caches cold for whatever follows it.
        if let Some(peer) = lab.peer(&program).filter(|_| workload.is_pxem()) {
            times.push(lab.race(&[commands.remove(0), peer], &input, 1)[1]);
        }
        let mut row = vec![workload.name().to_owned()];
        row.extend(times.into_iter().map(milliseconds));
        row.resize(7, "-".to_owned());
        row
    };
    table(
        &["Workload", "C", "`jit`", "`template`", "`baseline`", "`interp`", "Peer"],
        &WORKLOADS.iter().map(row).collect::<Vec<_>>(),
    )
}

/// A run without a pass is cut off when it has taken this many times as long.
const WORST_SLOWDOWN: f64 = 5.0;

fn passes(lab: &Lab) -> String {
    let mut slowdowns = vec![Vec::new(); Pass::ALL.len()];
    for workload in WORKLOADS {
        let (program, input) = (workload.program(lab), lab.input(&workload.small_input));
        let usual = lab.machine_code(&program, &input, &[]).unwrap();
        let changes_code = |pass: &Pass| {
            lab.machine_code(&program, &input, &["--disable", pass.name()]).is_some_and(|code| code != usual)
        };
        let applicable: Vec<_> =
            Pass::ALL.iter().enumerate().filter(|(_, pass)| changes_code(pass)).collect();
        let input = lab.input(&workload.input);
        let usual = lab.pxem(&program, &[]);
        for (index, pass) in applicable {
            let without = lab.pxem(&program, &["--disable", pass.name()]);
            // The machine's speed comes and goes, so each run is set against the one just before it.
            let mut ratios = [(); 3].map(|()| {
                let time = measure::time(&usual, &input).clock;
                measure::time_within(&without, &input, WORST_SLOWDOWN * time) / time
            });
            ratios.sort_by(f64::total_cmp);
            slowdowns[index].push((ratios[1], workload.name()));
        }
    }
    let row = |(pass, slowdowns): (&Pass, Vec<(f64, &str)>)| {
        let worst = slowdowns.iter().max_by(|a, b| a.0.total_cmp(&b.0));
        let mean = geometric_mean(slowdowns.iter().map(|slowdown| slowdown.0));
        let [mean, worst] = worst.map_or(["-"; 2].map(String::from), |(ratio, name)| {
            [format!("{mean:.2}"), format!("{ratio:.2} ({name})")]
        });
        vec![format!("`{}`", pass.name()), slowdowns.len().to_string(), mean, worst]
    };
    let rows: Vec<_> = Pass::ALL.iter().zip(slowdowns).map(row).collect();
    table(&["Pass", "Workloads whose code it changes", "Mean slowdown without it", "Worst"], &rows)
}

fn start_up(lab: &Lab) -> String {
    let (program, input) = (lab.file("Hello, world!.pxe", ""), lab.file("nothing", ""));
    let mut commands = vec![lab.twin("hello"), lab.pxem(&program, &[])];
    commands.extend(lab.peer(&program));
    let times = lab.race(&commands, &input, 1000);
    let row = |((name, command), time): ((&str, &Vec<_>), &f64)| {
        let memory = lab
            .peak_memory(command, &input)
            .map_or("-".to_owned(), |bytes| format!("{:.1} MB", bytes as f64 / 1e6));
        vec![name.to_owned(), milliseconds(*time), format!("{:.2}", time / times[0]), memory]
    };
    let rows: Vec<_> = ["C", "`pxem`", "Peer"].into_iter().zip(&commands).zip(&times).map(row).collect();
    table(&["Hello World", "Time", "Times C", "Peak memory"], &rows)
}
