//! `pxem bench`. The times are not checked, only what is done with them.

use serde_json::Value;

use crate::command::{Folder, Ran, pxem};

fn results(ran: &Ran) -> Vec<(String, String)> {
    let json: Value = serde_json::from_slice(&ran.stdout).unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    json["results"].as_array().unwrap().iter().map(|row| (text(&row["name"]), text(&row["result"]))).collect()
}

#[test]
fn it_times_each_engine_on_the_same_input_and_seed() {
    let folder = Folder::new();
    folder.write("input", "1000000");
    let ran =
        folder.pxem(&["bench", "-c", "._.r.n", "--input=input", "--runs=3", "--format=json"], "").ends(0, "");
    assert_eq!(
        results(&ran),
        ["jit", "baseline", "interp", "template"].map(|name| (name.to_owned(), "ok".to_owned()))
    );
    let jit = &serde_json::from_slice::<Value>(&ran.stdout).unwrap()["results"][0];
    let mut seconds: Vec<f64> = serde_json::from_value(jit["seconds"].clone()).unwrap();
    seconds.sort_by(f64::total_cmp);
    assert_eq!((seconds.len(), &jit["median_seconds"], &jit["ratio"]), (3, &seconds[1].into(), &1.0.into()));
}

#[test]
fn it_ablates_the_passes_of_the_language() {
    let table = pxem(&["bench", "examples/stars.dust", "--ablate", "--runs=1", "--format=markdown"], "").ok();
    assert!(table.contains("| jit without fuse |") && !table.contains("tape"), "{table}");
}

#[test]
fn it_fails_if_the_program_does_or_nothing_finishes() {
    pxem(&["bench", "-c", ".a", "--runs=1"], "").ends(1, "the program fails");
    pxem(&["bench", "-c", ".w.a", "--timeout=0.1"], "").ends(3, "--timeout");
}

#[test]
fn standard_input_can_be_the_program_or_its_input() {
    let folder = Folder::new();
    folder.write("p.txt", "._.n");
    let bench =
        |args: &[&str], input| folder.pxem(&[&["bench", "--runs=1", "--engine=jit"], args].concat(), input);
    bench(&["-"], "Hi.p").ok();
    bench(&["p.txt", "--input=-"], "7").ok();
    bench(&["p.txt"], "7").ends(1, "use `--input -`").ends(1, "found no number");
    bench(&["-", "--input=-"], "7").ends(2, "only once");
}

#[test]
fn several_programs_read_the_input_beside_them_and_get_a_mean() {
    let folder = Folder::new();
    for (name, text) in [("a.txt", "._.n"), ("a.in", "12"), ("<b>&.b", "+.")] {
        folder.write(name, text);
    }
    let bench = |format| {
        folder.pxem(&["bench", "a.txt", "<b>&.b", "--runs=2", "--engine=jit,interp", format], "").ok()
    };
    let json: Value = serde_json::from_str(&bench("--format=json")).unwrap();
    let ratio = |index: usize| json["results"][index]["ratio"].as_f64().unwrap();
    let mean = json["geometric_means"][1]["ratio"].as_f64().unwrap();
    assert!((mean - (ratio(1) * ratio(3)).sqrt()).abs() < 1e-5, "{json}");
    assert_eq!(
        (&json["programs"][0]["input"]["bytes"], &json["version"]),
        (&2.into(), &env!("CARGO_PKG_VERSION").into())
    );
    assert_eq!(
        (&json["machine"]["os"], &json["results"][1]["command"][2]),
        (&std::env::consts::OS.into(), &"--engine=interp".into())
    );
    assert!(cfg!(not(unix)) || json["results"][0]["peak_memory_bytes"].as_u64().unwrap() > 100_000);
    assert_eq!(bench("--format=table").matches("geometric mean").count(), 2);
    let chart = bench("--format=svg");
    assert!(
        chart.starts_with("<svg") && chart.contains(">&lt;b&gt;&amp;.b<") && chart.contains("geometric mean"),
        "{chart}"
    );
}

#[test]
fn an_ablation_says_whether_the_code_changed() {
    let ran = pxem(
        &[
            "bench",
            "examples/fibonacci.txt",
            "--input=-",
            "--ablate",
            "--engine=jit",
            "--runs=1",
            "--format=json",
        ],
        "20",
    );
    let json: Value = serde_json::from_slice(&ran.stdout).unwrap();
    let row =
        |name: &str| json["results"].as_array().unwrap().iter().find(|row| row["name"] == name).unwrap();
    let [calls, search] = ["jit without calls", "jit without search"].map(row);
    assert_eq!(
        [&calls["changes_code"], &search["changes_code"], &search["within_noise"]],
        [true, false, true]
    );
}

#[cfg(unix)]
#[test]
fn a_wrong_peer_is_shown_where_it_went_wrong() {
    let peers = [
        r#"--peer=wrong=sh -c 'printf "ab\ncX"'"#,
        r#"--peer=fails=sh -c 'seq 999 >&2; printf "\033bad" >&2; exit 4'"#,
    ];
    let ran = pxem(
        &[&["bench", "-c", r"ab\ncd.p", "--escapes", "--engine=jit", "--runs=1"], &peers[..]].concat(),
        "",
    );
    expect_test::expect![[r#"
        wrong on --code: the outputs first differ at byte 5, which is line 2, column 2
          jit   | cd<end of output>
          wrong | cX<end of output>
                |  ^
        fails on --code: it ends with exit status: 4, and its standard error ends
          | 993
          | 994
          | 995
          | 996
          | 997
          | 998
          | 999
          | \x1bbad
        error: these failed or disagree: wrong, fails
    "#]]
    .assert_eq(&ran.stderr);
}

#[cfg(target_os = "linux")]
#[test]
fn peers_get_a_real_file_and_are_held_to_the_same_output() {
    let folder = Folder::new();
    folder.write("p.txt", "$(touch owned); `touch owned` '\".p");
    let own = format!("own='{}' run --lang pxem", env!("CARGO_BIN_EXE_pxem"));
    let peers = [&own[..], "wrong=echo", "missing=./nothing", "slow=sh -c 'sleep 60; :'"]
        .map(|peer| ["--peer", peer]);
    let args = [
        &["bench", "p.txt", "--engine=jit", "--runs=1", "--timeout=2", "--format=json"],
        peers.as_flattened(),
    ]
    .concat();
    let verdicts: Vec<String> =
        results(&folder.pxem(&args, "").ends(1, "wrong, missing")).into_iter().map(|row| row.1).collect();
    assert_eq!([&verdicts[1], &verdicts[2], &verdicts[4]], ["ok", "output differs from jit", "timed out"]);
    assert!(verdicts[3].starts_with("cannot be run") && !folder.path().join("owned").exists());
}

#[test]
fn an_input_may_be_named_after_the_whole_file() {
    let folder = Folder::new();
    // Without input, it never ends.
    folder.write("wait.b", "+[>,[[-]<->]<]");
    let args = ["bench", "wait.b", "--engine=jit", "--runs=1", "--timeout=2"];
    folder.pxem(&args, "").ends(3, "the program was given no input");
    folder.write("wait.b.in", "x");
    folder.pxem(&args, "").ok();
}

#[cfg(target_os = "linux")]
#[test]
fn a_contenders_memory_does_not_count_the_programs_that_bench_has_loaded() {
    let folder = Folder::new();
    folder.write("tiny.b", "+");
    for (name, megabytes) in [("a.b", 12), ("b.b", 16), ("c.b", 14)] {
        folder.write(name, "+".repeat(megabytes << 20));
    }
    let peak = |files: &[&str]| {
        let args = [&["bench", "--engine=interp", "--runs=1", "--format=json"], files].concat();
        let json: Value = serde_json::from_str(&folder.pxem(&args, "").ok()).unwrap();
        json["results"][0]["peak_memory_bytes"].as_f64().unwrap()
    };
    assert!(peak(&["tiny.b", "a.b", "b.b", "c.b"]) < 1.5 * peak(&["tiny.b"]));
}
