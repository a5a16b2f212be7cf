//! The HTTP side of the handler.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use rosterflow_sim_server::Shared;

use crate::site::Site;
use crate::{Options, functions, wire};

pub struct Service {
    options: Options,
    pub shared: Arc<Shared<Site>>,
}

impl Service {
    pub fn new(options: &Options) -> Self {
        Self { options: options.clone(), shared: Shared::new(Site::new(options), &options.faults) }
    }

    fn admits(&self, headers: &HeaderMap) -> bool {
        let Options { username, password, token, .. } = &self.options;
        let basic = base64::engine::general_purpose::STANDARD.encode(format!("{username}:{password}"));
        let given = headers.get(header::AUTHORIZATION);
        given.is_some_and(|given| *given == format!("Basic {basic}") || *given == format!("Bearer {token}"))
    }
}

pub async fn handle(State(service): State<Arc<Service>>, headers: HeaderMap, body: String) -> Response {
    if !service.admits(&headers) {
        return StatusCode::UNAUTHORIZED.into_response();
    }
    let (function, inputs) = match wire::read_request(&body) {
        Ok(call) => call,
        Err(why) => return (StatusCode::BAD_REQUEST, why).into_response(),
    };
    service.shared.traffic.lock().serve(!functions::only_reads(&function), || {
        if inputs.get("Position") == "N" {
            return (StatusCode::BAD_REQUEST, "no cursor lasts from one request to the next").into_response();
        }
        match functions::call(&mut service.shared.state.lock(), &function, &inputs) {
            Some(outcome) => {
                ([(header::CONTENT_TYPE, "text/xml; charset=utf-8")], wire::reply(&outcome)).into_response()
            }
            None => (StatusCode::BAD_REQUEST, "this function is not allowed").into_response(),
        }
    })
}
