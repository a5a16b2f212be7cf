//! `/metrics`, `/healthz` and `/readyz`.

use std::io::{Read, Write};
use std::net::TcpStream;

use rosterflow_test_support::{Signal, free_port, wait_for_port};

use super::fixture::Fixture;

fn get(port: u16, path: &str) -> String {
    let mut connection = TcpStream::connect(("127.0.0.1", port)).unwrap();
    write!(connection, "GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").unwrap();
    let mut reply = String::new();
    connection.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn a_run_whose_sink_is_down_is_healthy_but_not_ready() {
    let (fixture, port) = (Fixture::new(), free_port());
    let settings = format!("retry: {{ attempts: 1000 }}\nmetrics: {{ listen: \"127.0.0.1:{port}\" }}");
    fixture.edit("pipeline.yaml", "retry: { attempts: 1 }", &settings);
    fixture.controller.server().stop();
    let mut run = fixture.scratch.spawn(&["run"]);
    wait_for_port(port);
    run.wait_until("the sink to be unreachable", || get(port, "/readyz").contains("doors cannot be reached"));
    assert!(get(port, "/readyz").starts_with("HTTP/1.1 503") && get(port, "/healthz").starts_with("HTTP/1.1 200"));
    let metrics = get(port, "/metrics");
    for sample in [
        "rosterflow_rows_read_total 20\n",
        "rosterflow_rows_total{sink=\"doors\",outcome=\"applied\"} 0\n",
        "rosterflow_sink_reachable{sink=\"doors\"} 0\n",
        "rosterflow_guard_tripped{sink=\"doors\"} 0\n",
        "rosterflow_event_delay_seconds_bucket{sink=\"doors\",le=\"+Inf\"} 0\n",
    ] {
        assert!(metrics.contains(sample), "no {sample:?} in\n{metrics}");
    }
    fixture.run("run").assert_code(1).assert_stderr("metrics.listen");
    run.stop(Signal::Interrupt).assert_code(1);
}
