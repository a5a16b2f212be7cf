//! The server, seen from a plain socket.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use axum::Router;
use axum::routing::{get, post};

use crate::{Listen, Server, hang_up};

fn start(listen: &Listen) -> Server {
    let router = Router::new().route("/hello", get(async || "hello")).route("/drop", get(async || hang_up()));
    Server::start(listen, router).unwrap()
}

fn ask(mut stream: impl Read + Write, path: &str) -> String {
    write!(stream, "GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

fn connect(server: &Server) -> TcpStream {
    TcpStream::connect(server.address()).unwrap()
}

#[test]
fn hanging_up_sends_nothing() {
    let server = start(&Listen::default());
    assert_eq!(ask(connect(&server), "/drop"), "");
    assert!(ask(connect(&server), "/hello").ends_with("hello"));
}

#[tokio::test]
async fn stops_and_restarts_on_the_same_port_inside_a_runtime() {
    let server = start(&Listen::default());
    assert!(ask(connect(&server), "/hello").ends_with("hello"));
    server.stop();
    assert_eq!(TcpStream::connect(server.address()).unwrap_err().kind(), io::ErrorKind::ConnectionRefused);
    server.restart().unwrap();
    assert!(ask(connect(&server), "/hello").ends_with("hello"));
}

#[test]
fn its_certificate_serves_as_a_ca_file() {
    let server = start(&Listen::https());
    let certificate = server.certificate().unwrap();
    let root = native_tls::Certificate::from_pem(certificate.pem.as_bytes()).unwrap();
    let connector = native_tls::TlsConnector::builder().add_root_certificate(root).build().unwrap();
    let stream = connector.connect("127.0.0.1", connect(&server)).unwrap();
    let shown = openssl::sha::sha256(&stream.peer_certificate().unwrap().unwrap().to_der().unwrap());
    assert_eq!(certificate.fingerprint, shown.map(|byte| format!("{byte:02X}")).join(":"));
    assert!(ask(stream, "/hello").ends_with("hello"));
}

#[test]
fn bodies_larger_than_the_buffers_pass_through_tls_both_ways() {
    let router = Router::new().route("/echo", post(async |body: String| body));
    let server = Server::start(&Listen::https(), router).unwrap();
    let connector = native_tls::TlsConnector::builder().danger_accept_invalid_certs(true).build().unwrap();
    let mut stream = connector.connect("127.0.0.1", connect(&server)).unwrap();
    let body = "0123456789".repeat(1_000_000);
    write!(stream, "POST /echo HTTP/1.1\r\nConnection: close\r\nContent-Length: 10000000\r\n\r\n{body}").unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.ends_with(&body));
}

#[test]
fn a_port_in_use_is_an_error_with_a_remedy() {
    let first = start(&Listen::default());
    let error = Server::start(&Listen { address: first.address(), https: false }, Router::new()).err().unwrap();
    assert!(error.to_string().contains("--listen"), "{error}");
}
