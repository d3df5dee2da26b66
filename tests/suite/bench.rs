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
    assert_eq!(results(&ran), ["jit", "baseline", "interp"].map(|name| (name.to_owned(), "ok".to_owned())));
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

#[cfg(target_os = "linux")]
#[test]
fn it_refuses_a_program_that_can_be_read_only_once() {
    pxem(&["bench", "/dev/stdin", "--lang=listing"], "._.n").ends(2, "needs a file");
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
