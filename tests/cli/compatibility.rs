//! What each released format version saved must still open. The files in tests/compatibility are
//! never changed.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::support::*;

fn versions() -> Vec<PathBuf> {
    let folders =
        fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/compatibility")).unwrap();
    let versions: Vec<_> = folders.map(|folder| folder.unwrap().path()).collect();
    assert!(!versions.is_empty());
    versions
}

#[track_caller]
fn assert_has_every_key(new: &Value, old: &Value, path: &str) {
    // Which causes occur is a result, and not part of the format.
    let is_result =
        ["/failures", "/dropped", "/link_layer"].iter().any(|name| path.ends_with(name));
    for (key, value) in old.as_object().into_iter().flatten().filter(|_| !is_result) {
        let path = format!("{path}/{key}");
        assert_has_every_key(
            new.get(key).unwrap_or_else(|| panic!("{path} is gone")),
            value,
            &path,
        );
    }
}

#[test]
fn saved_scenarios_run_and_give_every_key_and_column_that_they_gave() {
    for version in versions() {
        let saved = Results::read(&version.join("results"));
        for scenario in ["scenario.toml", "results/scenario.toml"] {
            let again = Lab::new("").run_with(&[version.join(scenario).to_str().unwrap()], &[]);
            assert_eq!(again.summary["setting"], saved.summary["setting"]);
            assert_eq!(
                (again.queries.len(), again.events()),
                (saved.queries.len(), saved.events())
            );
            assert_has_every_key(&again.summary, &saved.summary, "");
            for file in ["queries", "nodes", "events", "timeline", "links", "caches"] {
                let header = |results: &Results| {
                    let text = fs::read_to_string(results.dir.join(format!("{file}.csv"))).unwrap();
                    text.lines().next().unwrap().to_owned()
                };
                assert!(header(&again).starts_with(&header(&saved)), "{file}");
            }
        }
        let sweep = version.join("sweep.toml");
        let printed = Lab::new("").stdout(&["sweep", sweep.to_str().unwrap(), "--out", "out"], &[]);
        assert_mentions(&printed, &["8 ran"]);
    }
}

#[test]
fn saved_result_folders_open_whole() {
    for version in versions() {
        let (lab, saved) = (Lab::new(""), Results::read(&version.join("results")));
        let folder = saved.dir.to_str().unwrap();
        lab.stdout(&["report", folder, "--out", "page.html"], &[]);
        assert_mentions(
            &fs::read_to_string(lab.path("page.html")).unwrap(),
            &[&saved.digest()[..12], "kill"],
        );
        let traced = saved.queries.iter().find(|row| !row["trace_id"].is_empty()).unwrap();
        assert_mentions(
            &lab.stdout(&["trace", folder, "--id", &traced["trace_id"]], &[]),
            &[&traced["trace_id"]],
        );
    }
}
