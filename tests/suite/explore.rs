//! Seeing inside the JIT: what `explore` puts in its page, and the like in the terminal.
//!
//! tests/browser has the tests of how the page behaves.

use std::fs;

use serde_json::Value;

use crate::command::{Folder, pxem};

const PROGRAMS: [(&str, &str); 4] = [
    ("examples/fibonacci.txt", "24"),
    ("benches/workloads/dust-sort.dust", "900"),
    ("benches/workloads/bf-sweep.b", "some text"),
    ("benches/workloads/sesos-weeks.sasm", "900000"),
];

fn report(page: &str) -> Value {
    let json = page.split_once(r#"id="report">"#).unwrap().1.split_once("</script>").unwrap().0;
    serde_json::from_str(json).unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// The text of the rows, with a line break before each that starts a line.
fn source(report: &Value) -> String {
    let row = |row: &Value| {
        let text: String = list(&row["pieces"]).iter().map(|piece| piece[0].as_str().unwrap()).collect();
        if row["line"].is_null() { text } else { format!("\n{text}") }
    };
    list(&report["rows"]).iter().map(row).collect()
}

#[test]
fn the_page_holds_the_source_and_every_view_of_each_region() {
    for (file, input) in PROGRAMS {
        let report = report(&pxem(&["explore", file, "--out=-"], input).ok());
        assert_eq!(source(&report).trim(), fs::read_to_string(file).unwrap().trim());
        assert!(!list(&report["regions"]).is_empty() && !list(&report["hotspots"]).is_empty());
        assert_eq!(list(&report["timeline"]["compilations"]).len(), list(&report["regions"]).len());
        for region in list(&report["regions"]) {
            let views: Vec<_> =
                list(&region["views"]).iter().map(|view| view["view"].as_str().unwrap()).collect();
            assert!(
                ["passes", "ir", "clif", "asm"].iter().all(|view| views.contains(view)),
                "{file}: {views:?}"
            );
        }
    }
}

#[test]
fn the_source_stays_text_and_nothing_is_loaded() {
    let folder = Folder::new();
    let code = "</script><!--<script>/* report */.p1.w00.-.a00.-0.$";
    folder.write("<img src=x>.txt", code);
    let ran = folder
        .pxem(&["explore", "<img src=x>.txt", "--out=page.html", "--hot-threshold=0"], "")
        .ends(1, "division");
    let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(
        ran.stdout.starts_with(b"</script>") && report(&page)["error"].as_str().unwrap().contains("division")
    );
    assert_eq!((page.matches("</script>").count(), source(&report(&page)).trim()), (2, code));
    assert!(!["<img", "<link", "<script src", "@import"].iter().any(|text| page.contains(text)));
    folder.pxem(&["explore", "<img src=x>.txt", "--out=<img src=x>.txt"], "").ends(2, "would overwrite");
}

#[test]
fn a_large_program_shows_only_its_hottest_regions() {
    let folder = Folder::new();
    folder.write("large.b", ("-[>.<-]".to_owned() + &"+>".repeat(1000)).repeat(100));
    let report = report(&folder.pxem(&["explore", "large.b", "--out=-"], "").ok());
    assert_eq!((list(&report["regions"]).len(), &report["regionCount"]), (24, &100.into()));
    assert!(report["shownOpCount"].as_u64() < Some(5000) && report["opCount"].as_u64() > Some(200_000));
}

#[test]
fn the_profile_names_the_loop_and_its_tier() {
    for (engine, tier) in [("jit", "native"), ("baseline", "baseline"), ("interp", "interpreted")] {
        let args =
            ["-c", "1.w00.-.a1.w1.a", "--profile", "--timeout=0.3", "--hot-threshold=9", "--engine", engine];
        let ran = pxem(&args, "").ends(3, "it was running the loop from `.w` at the name, byte 11");
        let hottest = ran.stderr.lines().find(|line| line.contains("  loop ")).unwrap();
        assert!(hottest.contains(tier) && hottest.contains("`.w` at the name, byte 11"), "{}", ran.stderr);
    }
}

#[test]
fn each_file_of_a_dump_holds_one_view_and_each_graph_stands_alone() {
    for (file, input) in PROGRAMS {
        let folder = Folder::new();
        pxem(&[file, "--dump-dir", folder.path().to_str().unwrap()], input).ends(0, "");
        let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
        for view in ["ir", "clif", "asm"] {
            assert!(read(&format!("region-001.{view}")).starts_with(&format!("; {view} of ")));
        }
        assert!(
            read("region-001.passes").starts_with("; ir as translated")
                && read("region-001.dot").ends_with("}\n")
        );
        let names = fs::read_dir(folder.path())
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap());
        assert!(
            names
                .filter(|name| name.ends_with(".dot"))
                .all(|name| read(&name).matches("\ndigraph ").count() == 1)
        );
    }
}

#[test]
fn every_pass_can_be_disabled_at_once() {
    for (file, input) in PROGRAMS {
        let ran = pxem(&[file, "--disable=all", "--dump=passes"], input).ends(0, "as translated");
        assert!(!ran.stderr.contains("; ir after") && ran.stdout == pxem(&[file], input).stdout);
    }
}

#[test]
fn the_log_says_why_hot_code_is_not_optimised() {
    let log = |input, flag| pxem(&["-c", "._.c.w01.-.-.c.a", "--log-jit", flag], input);
    log("9000", "--compile=foreground")
        .ends(0, "not optimised yet, `01` at the name, byte 7: it has not yet run");
    log("9000", "--compile=background").ends(0, "byte 7: the run ended first");
}

#[test]
fn template_code_is_shown_as_a_tier_of_its_own() {
    let run = |flags: &[&str]| {
        pxem(&[&["-c", "._.c.w01.-.-.c.a", "--engine=template"], flags].concat(), "30000000")
    };
    run(&["--profile"]).ends(0, "template");
    run(&["--log-jit"]).ends(0, "compiled templates from `._` at the name, byte 1");
    run(&["--dump=asm"]).ends(0, "; asm of templates from").ends(0, "; `.a` at the name, byte 15");
    let stats: Value = serde_json::from_str(&run(&["--stats=json"]).stderr).unwrap();
    assert_eq!((&stats["template_pieces"], &stats["regions"]), (&1.into(), &0.into()), "{stats}");
    assert!(stats["interpreted_steps"].as_u64() < Some(100) && stats["template_bytes"].as_u64() > Some(0));
}
