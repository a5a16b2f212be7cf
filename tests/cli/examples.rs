//! The pipelines in pipelines/examples, run from a copy against simulated controllers.

use rosterflow_sim_protege::{Record, Simulator};
use rosterflow_test_support::{Scratch, repository};
use serde_json::json;

use super::fixture::simulator;

pub fn examples() -> Scratch {
    let (mut folder, examples) = (Scratch::new(), repository().join("pipelines/examples"));
    for file in folder.files(&examples) {
        folder.write(file.strip_prefix(&examples).unwrap(), std::fs::read(&file).unwrap());
    }
    folder.set_env("WX_USERNAME", "admin").set_env("WX_PASSWORD", "admin");
    folder
}

/// Runs an example twice, and checks that the second run writes nothing.
fn load(example: &str, created: u64) -> Simulator {
    let (mut folder, controller) = (examples(), simulator());
    folder.set_env("WX_ENDPOINT", controller.url());
    folder
        .run(&["run", example, "--json"])
        .assert_success()
        .assert_json(json!({"sinks": {"doors": {"created": created}}}));
    folder.run(&["run", example]).assert_success().assert_stdout("No changes");
    controller
}

fn named(controller: &Simulator, last_name: &str) -> Record {
    controller.users().into_iter().find(|user| user.text("LASTNAME") == last_name).unwrap()
}

#[test]
fn nightly_parquet() {
    let controller = load("nightly-parquet.yaml", 4);
    assert_eq!(named(&controller, "Walsh").access_levels(), [16]);
    assert!(named(&controller, "Abara").flag("DISABLEUSER"));
    examples().run(&["test", "nightly-parquet.yaml"]).assert_success().assert_stdout("3 passed");
}

#[test]
fn excel_csv() {
    let controller = load("excel-csv.yaml", 3);
    assert_eq!(named(&controller, "Weiß").text("CUSTOMFIELD5"), "werk-tueren:00120");
    assert!(named(&controller, "Öztürk").flag("DISABLEUSER"));
}

#[test]
fn active_directory() {
    let controller = load("active-directory.yaml", 3);
    assert_eq!(named(&controller, "Fonoti").access_levels(), [16]);
    assert_eq!(named(&controller, "Jansen").access_levels(), [14]);
    assert!(named(&controller, "Park").flag("DISABLEUSER"));
}

#[test]
fn many_sites() {
    let (mut folder, controllers) = (examples(), [simulator(), simulator(), simulator()]);
    for (site, controller) in ["AUCKLAND", "PERTH", "SYDNEY"].iter().zip(&controllers) {
        folder.set_env(&format!("{site}_ENDPOINT"), controller.url());
    }
    folder.run(&["run", "many-sites.yaml"]).assert_success();
    assert_eq!(controllers.map(|controller| controller.user_count() - 3), [1, 2, 3]);
}
