//! The client against servers on loopback.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use rosterflow_core::plugin::Context;
use rosterflow_core::{Error, ErrorKind, Result};
use rosterflow_sim_server::{Listen, Server, hang_up};

use super::*;

fn serve(listen: &Listen) -> (Server, Arc<AtomicUsize>) {
    let requests = Arc::new(AtomicUsize::new(0));
    let counter = requests.clone();
    let router = Router::new()
        .route("/ok", get(async || "fine"))
        .route("/moved", get(async || (StatusCode::FOUND, [("location", "/ok")])))
        .route("/busy", get(async || (StatusCode::TOO_MANY_REQUESTS, [("retry-after", "3")], "hunter2, wait")))
        .route("/large", get(async || "x".repeat(2000)))
        .route("/dropped", get(async || hang_up()))
        .route("/stalled", get(std::future::pending::<()>))
        .layer(tower::util::MapRequestLayer::new(move |request| {
            counter.fetch_add(1, Ordering::SeqCst);
            request
        }));
    (Server::start(listen, router).unwrap(), requests)
}

async fn fetch(server: &Server, tls: Option<Tls>, path: &str) -> Result<Reply> {
    let endpoint: Endpoint = server.url().parse().unwrap();
    let timeout = if path.starts_with("stalled") { Duration::from_millis(100) } else { Duration::from_secs(60) };
    let settings = Settings { tls, timeout, max_reply: 1000, ..Settings::new(&Context::standalone(Arc::default())) };
    let client = Client::new(&endpoint, settings)?;
    client.send(client.request(Method::GET, endpoint.join(path))).await?.check(&Redactor::new(["hunter2"]))
}

async fn failure(server: &Server, tls: Option<Tls>, path: &str) -> Error {
    fetch(server, tls, path).await.err().unwrap()
}

fn pinned(fingerprint: &str) -> Option<Tls> {
    Some(Tls { fingerprint: Some(fingerprint.parse().unwrap()), ca_file: None })
}

#[tokio::test]
async fn an_unknown_certificate_gets_no_request_and_its_fingerprint_is_shown() {
    let (server, requests) = serve(&Listen::https());
    for tls in [None, pinned(&"AB".repeat(32))] {
        let error = failure(&server, tls, "ok").await;
        assert_eq!(error.kind(), ErrorKind::Stop, "{error}");
        assert!(error.message().contains(&server.certificate().unwrap().fingerprint), "{error}");
    }
    assert_eq!(requests.load(Ordering::SeqCst), 0);
}

#[tokio::test]
async fn a_pin_or_a_ca_file_admits_the_server() {
    let (server, _) = serve(&Listen::https());
    let certificate = server.certificate().unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &certificate.pem).unwrap();
    for tls in [
        pinned(&certificate.fingerprint.to_lowercase()),
        Some(Tls { fingerprint: None, ca_file: Some(file.path().into()) }),
    ] {
        assert_eq!(fetch(&server, tls, "ok").await.unwrap().body, "fine");
    }
}

#[tokio::test]
async fn a_pin_on_plain_http_is_a_config_error() {
    let (server, _) = serve(&Listen::default());
    assert_eq!(failure(&server, pinned(&"AB".repeat(32)), "ok").await.problems().len(), 1);
}

#[tokio::test]
async fn failures_are_typed_sent_once_and_show_no_secret() {
    let (server, requests) = serve(&Listen::default());
    let cases = [
        ("moved", ErrorKind::Stop),
        ("large", ErrorKind::Stop),
        ("busy", ErrorKind::Retry),
        ("dropped", ErrorKind::Retry),
    ];
    for (path, kind) in cases {
        let error = failure(&server, None, &format!("{path}?password=hunter2")).await;
        assert_eq!((error.kind(), requests.swap(0, Ordering::SeqCst)), (kind, 1), "{error}");
        assert_eq!(error.retry_after(), (path == "busy").then_some(Duration::from_secs(3)));
        assert!(!error.message().contains("hunter2"), "{error}");
    }
    assert!(failure(&server, None, "stalled").await.message().contains("timed out"));
    server.stop();
    let error = failure(&server, None, "ok?password=hunter2").await;
    assert!(error.kind() == ErrorKind::Retry && !error.message().contains("hunter2"), "{error}");
}
