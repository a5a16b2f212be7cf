//! Accepts connections and serves each until it ends or a handler hangs up.

use std::io;
use std::pin::Pin;
use std::time::Duration;

use axum::Router;
use axum::response::Response;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use openssl::ssl::{Ssl, SslAcceptor};
use tokio::io::{AsyncRead, AsyncWrite, BufStream};
use tokio::net::{TcpListener, TcpStream};
use tokio_openssl::SslStream;
use tower::ServiceExt;

/// Unbuffered, TLS makes two system calls to read each record of 16 KiB, and one to write it.
const TLS_BUFFER_BYTES: usize = 128 << 10;

#[derive(Clone, Copy)]
struct HangUp;

/// The response that is never sent: the connection is closed instead, as when a network drops a reply.
pub fn hang_up() -> Response {
    let mut response = Response::default();
    response.extensions_mut().insert(HangUp);
    response
}

pub(crate) async fn accept_all(listener: TcpListener, router: Router, tls: Option<SslAcceptor>) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(tokio::spawn(serve(stream, router.clone(), tls.clone()))),
            // Usually the process is out of file descriptors, which passes.
            Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
        }
    }
}

/// A broken connection or a failed handshake is the client's to report, so errors end here.
async fn serve(stream: TcpStream, router: Router, tls: Option<SslAcceptor>) {
    let _ = stream.set_nodelay(true);
    match tls {
        None => speak_http(stream, router).await,
        Some(tls) => {
            let stream = BufStream::with_capacity(TLS_BUFFER_BYTES, TLS_BUFFER_BYTES, stream);
            if let Ok(mut stream) = Ssl::new(tls.context()).and_then(|ssl| SslStream::new(ssl, stream))
                && Pin::new(&mut stream).accept().await.is_ok()
            {
                speak_http(stream, router).await;
            }
        }
    }
}

async fn speak_http(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router) {
    let service = service_fn(|request| {
        let handled = router.clone().oneshot(request);
        async move {
            let Ok(response) = handled.await;
            match response.extensions().get::<HangUp>() {
                Some(HangUp) => Err(io::Error::from(io::ErrorKind::ConnectionAborted)),
                None => Ok(response),
            }
        }
    });
    // Over TLS, hyper would otherwise copy each body behind its headers.
    let _ = http1::Builder::new().writev(true).serve_connection(TokioIo::new(stream), service).await;
}
