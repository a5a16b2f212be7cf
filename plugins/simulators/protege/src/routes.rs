//! The controller's one endpoint, and the `/_sim/` pages that let a script look inside.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::body::Bytes;
use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse};
use axum::routing::get;
use axum::{Json, Router};
use rosterflow_sim_server::hang_up;

use crate::controller::Controller;
use crate::exchange::Response;
use crate::record::Record;

/// Longer calls must be posted.
const MAX_GET: usize = 2000;

type Shared = State<Arc<Controller>>;

pub(crate) fn router(controller: Arc<Controller>) -> Router {
    let counters = get(async |controller: Shared| Json(controller.counters()))
        .delete(async |controller: Shared| Json(controller.take_counters()));
    let users = async |controller: Shared| Json(controller.users().iter().map(Record::to_json).collect::<Vec<_>>());
    let raw = async |controller: Shared| {
        let users = controller.raw_users().into_iter().map(|(id, bytes)| (id, const_hex::encode_upper(bytes)));
        Json(users.collect::<BTreeMap<_, _>>())
    };
    Router::new()
        .route("/PRT_CTRL_DIN_ISAPI.dll", get(call).post(call))
        .route("/_sim/counters", counters)
        .route("/_sim/users", get(users))
        .route("/_sim/raw", get(raw))
        .with_state(controller)
}

async fn call(
    controller: Shared,
    method: Method,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Bytes,
) -> axum::response::Response {
    let query = query.unwrap_or_default();
    let wire = match method {
        // The call takes over the body's buffer, which may hold a whole table.
        Method::POST if !body.is_empty() => {
            String::from_utf8(body.into()).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into())
        }
        Method::GET if query.len() > MAX_GET => return StatusCode::URI_TOO_LONG.into_response(),
        _ => query,
    };
    let _in_flight = InFlight::enter(&controller);
    match controller.exchange(wire, session_cookie(&headers)) {
        Response::HangUp => hang_up(),
        Response::Status(status) => StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_GATEWAY).into_response(),
        Response::Body { body, set_cookie, delay } => {
            let wait = controller.options.latency.saturating_add(delay);
            if !wait.is_zero() {
                tokio::time::sleep(wait).await;
            }
            let cookie = AppendHeaders(set_cookie.map(|cookie| (header::SET_COOKIE, cookie)));
            (cookie, [(header::CONTENT_TYPE, "text/plain")], body).into_response()
        }
    }
}

/// Of several session cookies, only the first counts.
fn session_cookie(headers: &HeaderMap) -> Option<&str> {
    let lines = headers.get_all(header::COOKIE).iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(';')).find_map(|cookie| cookie.trim().strip_prefix("SESSID="))
}

/// Counts a call as in flight until it is answered or its client goes away.
struct InFlight<'a>(&'a Controller);

impl<'a> InFlight<'a> {
    fn enter(controller: &'a Controller) -> Self {
        let now = controller.calls_in_flight.fetch_add(1, Ordering::Relaxed) + 1;
        let mut counters = controller.counters.lock();
        counters.most_calls_at_once = counters.most_calls_at_once.max(now);
        Self(controller)
    }
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.calls_in_flight.fetch_sub(1, Ordering::Relaxed);
    }
}
