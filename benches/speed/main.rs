//! `cargo bench`: whole-process times, each a ratio taken within this one run.
//!
//! ```text
//! cargo bench -- [SECTION...] [--peer COMMAND] [--write]
//! ```
//!
//! `--write` puts the results into docs/performance.md and docs/speed.svg. The twins need `cc`.

mod awkward;
mod chart;
mod measure;
mod workloads;

use std::fs;
use std::path::Path;

use measure::{Lab, geometric_mean, table};
use pxem::Pass;
use workloads::WORKLOADS;

type Section = fn(&Lab) -> String;

const SECTIONS: [(&str, Section); 6] = [
    ("speed", speed),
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

fn speed(lab: &Lab) -> String {
    let (mut rows, mut bars, mut big) = (Vec::new(), Vec::new(), Vec::new());
    for workload in WORKLOADS {
        let (program, input) = (workload.program(lab), lab.input(&workload.input));
        let mut commands = vec![lab.twin(workload.stem()), lab.pxem(&program, &[])];
        commands.extend(workload.is_pxem().then(|| lab.pxem(&program, &["--cells", "big"])));
        let times = lab.race(&commands, &input, 5);
        let exact = times.get(2).map(|time| time / times[1]);
        big.extend(exact);
        bars.push((workload, times[1] / times[0]));
        rows.push(vec![
            workload.name().to_owned(),
            milliseconds(times[0]),
            milliseconds(times[1]),
            format!("{:.2}", times[1] / times[0]),
            milliseconds(lab.stats(&program, &input)["compile_seconds"].as_f64().unwrap()),
            exact.map_or("-".to_owned(), |ratio| format!("{ratio:.2}")),
        ]);
    }
    if lab.writes_docs {
        let bars: Vec<_> = bars.iter().map(|(workload, ratio)| (workload.name(), *ratio)).collect();
        fs::write(docs().join("speed.svg"), chart::svg(&bars)).unwrap();
    }
    let mean = |pxem| {
        geometric_mean(bars.iter().filter(|(workload, _)| workload.is_pxem() == pxem).map(|bar| bar.1))
    };
    let (pxem, pixiedust, big) = (mean(true), mean(false), geometric_mean(big));
    table(&["Workload", "C", "`jit`", "`jit` / C", "Of which compiling", "`--cells big` / `jit`"], &rows)
        + &format!(
            "\nGeometric means: Pxem {pxem:.2} times C, Pixiedust {pixiedust:.2} times C, `--cells big` {big:.2} times 32-bit cells.\n"
        )
}

fn engines(lab: &Lab) -> String {
    let row = |workload: &workloads::Workload| {
        let program = workload.program(lab);
        let mut commands = vec![lab.twin(workload.stem())];
        commands
            .extend(["jit", "baseline", "interp"].map(|engine| lab.pxem(&program, &["--engine", engine])));
        let input = lab.input(&workload.small_input);
        let mut times = lab.race(&commands, &input, 11);
        // The peer is too slow for as many turns, and leaves the caches cold for whatever follows it.
        if let Some(peer) = lab.peer(&program).filter(|_| workload.is_pxem()) {
            times.push(lab.race(&[commands.remove(0), peer], &input, 3)[1]);
        }
        let mut row = vec![workload.name().to_owned()];
        row.extend(times.into_iter().map(milliseconds));
        row.resize(6, "-".to_owned());
        row
    };
    table(
        &["Workload", "C", "`jit`", "`baseline`", "`interp`", "Peer"],
        &WORKLOADS.iter().map(row).collect::<Vec<_>>(),
    )
}

fn passes(lab: &Lab) -> String {
    let mut slowdowns = vec![Vec::new(); Pass::ALL.len()];
    for workload in WORKLOADS {
        let (program, input) = (workload.program(lab), lab.input(&workload.input));
        let without = |pass: &Pass| lab.pxem(&program, &["--disable", pass.name()]);
        let usual = lab.machine_code(&program, &input, &[]).unwrap();
        let changes_code = |pass: &Pass| {
            lab.machine_code(&program, &input, &["--disable", pass.name()]).is_some_and(|code| code != usual)
        };
        let applicable: Vec<_> =
            Pass::ALL.iter().enumerate().filter(|(_, pass)| changes_code(pass)).collect();
        let commands: Vec<_> = [lab.pxem(&program, &[])]
            .into_iter()
            .chain(applicable.iter().map(|(_, pass)| without(pass)))
            .collect();
        let times = lab.race(&commands, &input, 2);
        for ((index, _), time) in applicable.into_iter().zip(&times[1..]) {
            slowdowns[index].push((time / times[0], workload.name()));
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
