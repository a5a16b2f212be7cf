//! HTTP plumbing shared by rosterflow's connectors: TLS, rate limits and redaction.
//!
//! The client never follows a redirect and never repeats a request. It types each failure as one that may pass or
//! one that will not, and leaves the next step to the engine.

mod client;
mod endpoint;
mod limiter;
mod redact;
mod reply;
#[cfg(test)]
mod tests;
mod tls;

pub use client::{Client, Settings};
pub use endpoint::Endpoint;
pub use limiter::RateLimiter;
pub use redact::Redactor;
pub use reply::Reply;
pub use reqwest::{Method, RequestBuilder, StatusCode, Url, header};
pub use rosterflow_core::tls::Fingerprint;
pub use tls::Tls;
