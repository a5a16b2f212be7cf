//! pipelines/examples/five-systems.yaml, against a simulator of each system.

use rosterflow_sim_genetec as genetec;
use rosterflow_sim_protege as protege;
use rosterflow_sim_server::Listen;
use rosterflow_sim_softexpert as softexpert;
use rosterflow_sim_websydian as websydian;
use rosterflow_test_support::{Scratch, repository};
use serde_json::{Value, json};

const SINKS: [&str; 5] = ["doors", "video", "quality", "framework", "portal"];

struct Company {
    folder: Scratch,
    doors: protege::Simulator,
    video: genetec::Simulator,
    quality: softexpert::Simulator,
    portal: websydian::Simulator,
}

fn company() -> Company {
    let doors = protege::Simulator::start(protege::Options::default()).unwrap();
    let video = genetec::start(&genetec::Options { listen: Listen::https(), ..Default::default() }).unwrap();
    let quality = softexpert::start(&softexpert::Options::default()).unwrap();
    let portal = websydian::start(&websydian::Options::default()).unwrap();
    let mut folder = Scratch::new();
    for name in ["five-systems.yaml", "data/company.csv"] {
        folder.write(name, std::fs::read(repository().join("pipelines/examples").join(name)).unwrap());
    }
    folder.set_env("WX_ENDPOINT", doors.url()).set_env("WX_USERNAME", "admin").set_env("WX_PASSWORD", "admin");
    folder
        .set_env("GENETEC_ENDPOINT", video.endpoint())
        .set_env("GENETEC_FINGERPRINT", &video.server().certificate().unwrap().fingerprint);
    folder.set_env("SOFTEXPERT_ENDPOINT", quality.endpoint()).set_env("WEBSYDIAN_ENDPOINT", portal.endpoint());
    for name in ["GENETEC_PASSWORD", "GENETEC_APPLICATION_ID", "SOFTEXPERT_API_KEY", "WEBSYDIAN_TOKEN"] {
        folder.set_env(name, "simulated");
    }
    Company { folder, doors, video, quality, portal }
}

fn at_every_sink(expected: Value) -> Value {
    json!({ "sinks": SINKS.iter().map(|&name| (name, expected.clone())).collect::<Value>() })
}

#[test]
fn one_run_loads_all_five_and_the_next_disables_a_leaver_in_each() {
    let Company { folder, doors, video, quality, portal } = company();
    folder.run(&["check", "five-systems.yaml"]).assert_success();
    let run = || folder.run(&["run", "five-systems.yaml", "--json"]).assert_success();
    run().assert_json(at_every_sink(json!({"created": 4}))).assert_never_says("Start-");
    run().assert_json(at_every_sink(json!({"unchanged": 4})));

    let feed = folder.read("data/company.csv");
    folder.write(
        "data/company.csv",
        feed.lines().filter(|line| !line.contains("bng")).map(|line| format!("{line}\n")).collect::<String>(),
    );
    run().assert_json(at_every_sink(json!({"disabled": 1, "unchanged": 3})));
    assert!(doors.users().iter().any(|user| user.text("FIRSTNAME") == "Bo" && user.flag("DISABLEUSER")));
    assert_eq!(video.state().named("bng").unwrap().text("UserStatus"), "Deactivated");
    assert!(!quality.state().users["00418"].active);
    assert_eq!(portal.state().user("bng").unwrap().status, "I");
    assert!(folder.read("lansa-out/users-000002.xml").contains("\"BNG\">\r\n   <UDISABLED VALUE=\"TRUE\" />"));
}

#[test]
fn with_one_target_down_the_others_finish_and_it_catches_up_later() {
    let Company { folder, video, doors: _doors, quality: _quality, portal: _portal } = company();
    folder.write("five-systems.yaml", folder.read("five-systems.yaml") + "retry: { attempts: 2, first_wait: 10ms }\n");
    video.server().stop();
    let mut expected = at_every_sink(json!({"created": 4}));
    expected["sinks"]["video"] = json!({"created": 0, "status": "failed"});
    folder.run(&["run", "five-systems.yaml", "--json"]).assert_code(1).assert_json(expected);
    let summary = folder.run(&["run", "five-systems.yaml"]).assert_code(1).assert_says("cannot reach");
    assert!(summary.stdout.lines().any(|line| line.contains("video") && line.contains("failed")), "{summary}");

    video.server().restart().unwrap();
    let mut expected = at_every_sink(json!({"unchanged": 4}));
    expected["sinks"]["video"] = json!({"created": 4, "status": "applied"});
    folder.run(&["run", "five-systems.yaml", "--json"]).assert_success().assert_json(expected);
}
