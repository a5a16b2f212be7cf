//! Connecting to PostgreSQL: each `sslmode`, and passwords.

use rosterflow_test_support::{Outcome, Postgres, Scratch, free_port, run};
use serde_json::json;

fn history(scratch: &Scratch, url: &str) -> Outcome {
    let source = json!({"type": "csv", "path": "staff.csv"});
    let sinks = json!({"copy": {"type": "file", "path": "copy.csv"}});
    scratch.write(
        "pipeline.yaml",
        json!({"name": "hq", "key": "id", "state": url, "source": source, "sinks": sinks}).to_string(),
    );
    scratch.run(&["history", "pipeline.yaml", "-vvv"])
}

/// A folder that is also the home of what runs in it, so that the developer's own root.crt plays no part.
fn home() -> Scratch {
    let mut scratch = Scratch::new();
    let root = scratch.root().to_owned();
    scratch.set_env("HOME", root);
    scratch
}

/// Writes `NAME.pem` and `NAME.key`, a certificate for `localhost` that is its own authority.
fn make_certificate(scratch: &Scratch, name: &str) {
    let request = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name} \
         -addext subjectAltName=DNS:localhost -out {name}.pem -keyout {name}.key"
    );
    run(scratch.program("openssl").args(request.split_whitespace())).assert_success();
}

fn restart_with_rule(server: &mut Postgres, rule: &str) {
    server.install("pg_hba.conf", rule);
    server.stop();
    server.resume();
}

#[test]
fn each_sslmode_accepts_and_refuses_what_libpq_does() {
    let (mut server, scratch) = (Postgres::start(), home());
    let port = server.port();
    let expect = |cases: &[(&str, &str, bool)]| {
        for (host, parameters, connects) in cases {
            let url = format!("postgres://postgres@{host}:{port}/postgres?sslmode={parameters}");
            let of_libpq = run(scratch.program("psql").args(["-Xc", "SELECT 1", &url]));
            assert_eq!(of_libpq.code == Some(0), *connects, "{of_libpq}");
            let ours = history(&scratch, &url);
            assert_eq!(ours.code, Some(i32::from(!connects)), "{url}\n{ours}");
        }
    };
    expect(&[("127.0.0.1", "prefer", true), ("127.0.0.1", "require", false)]);

    ["server", "other"].into_iter().for_each(|name| make_certificate(&scratch, name));
    server.install("server.crt", scratch.read("server.pem"));
    server.install("server.key", scratch.read("server.key"));
    server.query("ALTER SYSTEM SET ssl = on");
    restart_with_rule(&mut server, "hostssl all all 127.0.0.1/32 trust");
    expect(&[
        ("127.0.0.1", "disable", false),
        ("127.0.0.1", "allow", true),
        ("127.0.0.1", "prefer", true),
        ("127.0.0.1", "require", true),
        ("127.0.0.1", "require&sslrootcert=other.pem", false),
        ("127.0.0.1", "verify-ca&sslrootcert=server.pem", true),
        ("127.0.0.1", "verify-ca&sslrootcert=other.pem", false),
        ("127.0.0.1", "verify-full&sslrootcert=server.pem", false),
        ("localhost", "verify-full&sslrootcert=server.pem", true),
    ]);

    restart_with_rule(&mut server, "hostnossl all all 127.0.0.1/32 trust");
    expect(&[("127.0.0.1", "prefer", true), ("127.0.0.1", "require", false)]);
}

#[test]
fn a_password_is_used_and_never_shown() {
    let (mut server, mut scratch) = (Postgres::start(), home());
    server.query("CREATE ROLE loader LOGIN PASSWORD 'hunter2@hq'");
    restart_with_rule(&mut server, "host all loader 127.0.0.1/32 scram-sha-256");
    let url = |login: &str, port| format!("postgres://{login}@127.0.0.1:{port}/postgres");
    for (login, port, code) in [
        ("loader:hunter2%40hq", server.port(), 0),
        ("loader:hunter2", server.port(), 1),
        ("loader:hunter2", free_port(), 1),
    ] {
        history(&scratch, &url(login, port)).assert_code(code).assert_never_says("hunter2");
    }
    history(&scratch, &url("loader", server.port())).assert_code(1).assert_says("password");
    scratch.set_env("PGPASSWORD", "hunter2@hq");
    history(&scratch, &url("loader", server.port())).assert_success();
}
