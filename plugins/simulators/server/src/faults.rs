//! Network faults, and a count of the traffic, for simulators that take one write per request.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::hang_up;

/// What goes wrong between a client and a simulator. By default nothing does.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct Faults {
    /// Carry out the write with this number, counted from 1, and close the connection without a reply.
    #[arg(long, value_name = "N")]
    pub lose_reply: Option<u64>,

    /// Close the connection on the write with this number, without carrying it out.
    #[arg(long, value_name = "N")]
    pub lose_request: Option<u64>,

    /// Answer this many requests with the status of --fail-status.
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub fail_requests: u64,

    /// The HTTP status for --fail-requests. The default is 503.
    #[arg(long, value_name = "STATUS")]
    pub fail_status: Option<u16>,
}

/// The requests that a simulator has had, and the faults that are still to come.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub requests: u64,
    pub writes: u64,
    pub faults: Faults,
}

impl Traffic {
    pub fn new(faults: Faults) -> Self {
        Self { faults, ..Self::default() }
    }

    /// Loses the reply to the `nth` write from now, counted from 1.
    pub fn lose_reply(&mut self, nth: u64) {
        self.faults.lose_reply = Some(self.writes + nth);
    }

    /// Loses the `nth` write from now before it arrives.
    pub fn lose_request(&mut self, nth: u64) {
        self.faults.lose_request = Some(self.writes + nth);
    }

    /// Answers the next requests with an HTTP status.
    pub fn fail(&mut self, requests: u64, status: u16) {
        (self.faults.fail_requests, self.faults.fail_status) = (requests, Some(status));
    }

    /// Counts a request and lets `answer` serve it, unless a fault is due.
    pub fn serve(&mut self, is_write: bool, answer: impl FnOnce() -> Response) -> Response {
        self.requests += 1;
        if self.faults.fail_requests > 0 {
            self.faults.fail_requests -= 1;
            let status = self.faults.fail_status.and_then(|status| StatusCode::from_u16(status).ok());
            let headers = [(header::RETRY_AFTER, "0"), (header::LOCATION, "/moved")];
            return (status.unwrap_or(StatusCode::SERVICE_UNAVAILABLE), headers).into_response();
        }
        self.writes += u64::from(is_write);
        let is_due = |fault: Option<u64>| is_write && fault == Some(self.writes);
        if is_due(self.faults.lose_request) {
            return hang_up();
        }
        let response = answer();
        if is_due(self.faults.lose_reply) { hang_up() } else { response }
    }
}
