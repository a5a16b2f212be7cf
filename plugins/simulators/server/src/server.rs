//! The handle of a running server.

use std::io;
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::DefaultBodyLimit;
use openssl::ssl::SslAcceptor;
use tokio::net::TcpSocket;
use tokio::sync::oneshot;

use crate::{Certificate, Listen, certificate, connection};

const MAX_BODY_BYTES: usize = 256 << 20;
const LISTENER_LINGERS: Duration = Duration::from_secs(10);

/// Serves a router until it is dropped. Handlers share one thread, so one that blocks stalls this server only.
pub struct Server {
    address: SocketAddr,
    router: Router,
    tls: Option<(Certificate, SslAcceptor)>,
    state: Mutex<State>,
}

enum State {
    Running {
        stop: oneshot::Sender<()>,
        thread: JoinHandle<()>,
    },
    /// A bound socket that does not listen refuses connections, and keeps the port from being given to anyone else.
    Stopped {
        reserved: Option<TcpSocket>,
    },
}

impl Server {
    /// Starts serving. Connections are accepted as soon as this returns.
    pub fn start(listen: &Listen, router: Router) -> io::Result<Self> {
        let socket = bind(listen.address)?;
        let server = Self {
            address: socket.local_addr()?,
            router: router.layer(DefaultBodyLimit::max(MAX_BODY_BYTES)),
            tls: listen.https.then(|| certificate::generate(listen.address.ip())).transpose()?,
            state: Mutex::new(State::Stopped { reserved: None }),
        };
        *server.state() = server.run(socket)?;
        Ok(server)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Such as `http://127.0.0.1:40123`, with no trailing slash.
    pub fn url(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.address)
    }

    /// `None` over plain HTTP. It stays the same across restarts.
    pub fn certificate(&self) -> Option<&Certificate> {
        self.tls.as_ref().map(|(certificate, _)| certificate)
    }

    /// Cuts every connection and refuses new ones. It waits for the server's thread, so a handler must not call it.
    pub fn stop(&self) {
        let mut state = self.state();
        if halt(&mut state) {
            *state = State::Stopped { reserved: bind_again(self.address).ok() };
        }
    }

    /// Serves again on the same port, stopping first if need be.
    pub fn restart(&self) -> io::Result<()> {
        self.stop();
        let mut state = self.state();
        if let State::Stopped { reserved } = &mut *state {
            *state = self.run(reserved.take().map_or_else(|| bind(self.address), Ok)?)?;
        }
        Ok(())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The runtime is made and dropped on its own thread, since neither is allowed inside the caller's runtime.
    fn run(&self, socket: TcpSocket) -> io::Result<State> {
        let (router, tls) = (self.router.clone(), self.tls.as_ref().map(|(_, acceptor)| acceptor.clone()));
        let (stop, stopped) = oneshot::channel();
        let (report, reported) = std::sync::mpsc::channel();
        let thread = std::thread::Builder::new().name("simulator".into()).spawn(move || {
            let served = tokio::runtime::Builder::new_current_thread().enable_all().build().and_then(|runtime| {
                runtime.block_on(async {
                    tokio::spawn(connection::accept_all(socket.listen(1024)?, router, tls));
                    let _ = report.send(Ok(()));
                    let _ = stopped.await;
                    Ok(())
                })
            });
            let _ = report.send(served);
        })?;
        reported.recv().map_err(io::Error::other)?.map_err(|error| cannot_listen(self.address, &error))?;
        Ok(State::Running { stop, thread })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        halt(&mut self.state());
    }
}

/// Returns whether the server was running.
fn halt(state: &mut State) -> bool {
    let State::Running { .. } = state else { return false };
    if let State::Running { stop, thread } = std::mem::replace(state, State::Stopped { reserved: None }) {
        drop(stop);
        if thread.thread().id() != std::thread::current().id() {
            let _ = thread.join();
        }
    }
    true
}

fn bind(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address).map_err(|error| cannot_listen(address, &error))?;
    Ok(socket)
}

/// A child process that another thread is starting holds a copy of the closed listener for a moment.
fn bind_again(address: SocketAddr) -> io::Result<TcpSocket> {
    let started = Instant::now();
    loop {
        match bind(address) {
            Err(_) if started.elapsed() < LISTENER_LINGERS => std::thread::sleep(Duration::from_millis(1)),
            bound => return bound,
        }
    }
}

fn cannot_listen(address: SocketAddr, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot listen on {address}: {error}; choose another address with --listen"))
}
