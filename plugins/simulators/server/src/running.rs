//! A simulator as its owner sees it: an address, what it stores and its traffic.

use std::sync::Arc;

use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use parking_lot::{Mutex, MutexGuard};
use serde::Serialize;

use crate::{Faults, Listen, Server, Traffic};

/// What a simulator's handlers and its owner both reach. Whoever needs both locks takes `traffic` first.
pub struct Shared<S> {
    pub state: Mutex<S>,
    pub traffic: Mutex<Traffic>,
}

impl<S> Shared<S> {
    pub fn new(state: S, faults: &Faults) -> Arc<Self> {
        Arc::new(Self { state: state.into(), traffic: Traffic::new(faults.clone()).into() })
    }
}

/// A running simulator that stores an `S`. It stops when dropped.
pub struct Running<S> {
    server: Server,
    path: &'static str,
    shared: Arc<Shared<S>>,
}

impl<S: Send + Serialize + 'static> Running<S> {
    /// Serves `router`, and the state as JSON at `/_sim/state`. `path` is where a sink's endpoint points.
    pub fn start(listen: &Listen, path: &'static str, shared: Arc<Shared<S>>, router: Router) -> std::io::Result<Self> {
        let shown = shared.clone();
        let show_state = move || std::future::ready(Json(&*shown.state.lock()).into_response());
        Ok(Self { server: Server::start(listen, router.route("/_sim/state", get(show_state)))?, path, shared })
    }

    /// The value for a sink's `endpoint`.
    pub fn endpoint(&self) -> String {
        format!("{}{}", self.server.url(), self.path)
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    /// What is stored, to look at or to change. Requests wait while it is held.
    pub fn state(&self) -> MutexGuard<'_, S> {
        self.shared.state.lock()
    }

    /// The request counts, and the faults to come. Requests wait while it is held.
    pub fn traffic(&self) -> MutexGuard<'_, Traffic> {
        self.shared.traffic.lock()
    }
}
