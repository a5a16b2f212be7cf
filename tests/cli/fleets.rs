//! The ways to write a fleet's sites.

use rosterflow_sim_protege::{Options, Simulator};
use rosterflow_sim_server::Listen;
use rosterflow_test_support::Scratch;
use serde_json::json;

use super::fixture::simulator;

fn fleet(sites: &str) -> Scratch {
    let mut folder = Scratch::new();
    folder.set_env("SOUTH_PASSWORD", "southern");
    folder
        .write("staff.csv", "id,name,site,start\n1,Ann,north,2024-01-01T12:00:00Z\n2,Bo,south,2024-01-01T12:00:00Z\n");
    let pipeline = format!(
        "name: hq
key: id
source: {{ type: csv, path: staff.csv }}
sinks:
  doors:
    type: protege
    username: admin
    password: admin
    route: site
    parallel: 2
    fields: {{ last_name: name, start_date: start }}
    sites: {sites}
"
    );
    folder.write("pipeline.yaml", pipeline);
    folder
}

#[test]
fn a_map_a_list_and_a_table_lay_each_sites_keys_over_the_sinks() {
    for form in 0..4 {
        let north = simulator();
        let south =
            Simulator::start(Options { listen: Listen::https(), password: "southern".into(), ..Options::default() })
                .unwrap();
        let (north_url, south_url, pin) =
            (north.url(), south.url(), &south.server().certificate().unwrap().fingerprint);
        let own = format!("endpoint: \"{south_url}\", password: \"${{SOUTH_PASSWORD}}\", timezone: Asia/Tokyo");
        let folder = fleet(
            &[
                format!(
                    "{{ north: {{ endpoint: \"{north_url}\" }}, \
                     south: {{ {own}, tls: {{ fingerprint: \"{pin}\" }} }} }}"
                ),
                format!(
                    "[{{ name: north, endpoint: \"{north_url}\" }}, {{ name: south, {own}, fingerprint: \"{pin}\" }}]"
                ),
                "{ type: csv, path: sites.csv }".into(),
                "sites.csv".into(),
            ][form],
        );
        let table = format!(
            "Site,Endpoint,Password,Zone,Fingerprint\nnorth,{north_url},,,\n\
             south,{south_url},${{SOUTH_PASSWORD}},Asia/Tokyo,{pin}\n"
        );
        folder.write("sites.csv", table);
        let sites = json!({"north": {"created": 1}, "south": {"created": 1}});
        folder.run(&["plan"]).assert_success().assert_stdout("New at doors/south").assert_stdout("2024-01-01 21:00");
        folder
            .run(&["run", "--json"])
            .assert_success()
            .assert_json(json!({"sinks": {"doors": {"created": 2, "sites": sites}}}));
        assert_eq!((north.user_count(), south.user_count()), (4, 4));
    }
}

#[test]
fn mistakes_in_a_table_of_sites_name_the_site() {
    let folder = fleet("sites.csv");
    let rows = "a,https://a.example.invalid,${UNSET_PASSWORD},\nb,https://b.example.invalid,,Mars/Base\n\
                c,https://b.example.invalid/,,\nd,,,\n";
    folder.write("sites.csv", format!("name,endpoint,password,timezone\n{rows}"));
    folder
        .run(&["check", "--offline"])
        .assert_code(2)
        .assert_stderr("site `a`: the environment variable `UNSET_PASSWORD` is not set")
        .assert_stderr("site `b`: there is no such time zone")
        .assert_stderr("site `c`: it writes to the same place as the site `b`")
        .assert_stderr("site `d`: `endpoint` is missing");
}
