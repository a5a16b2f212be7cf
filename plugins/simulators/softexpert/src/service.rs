//! The gateway: credentials, the rate limit and envelopes.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use parking_lot::Mutex;
use rosterflow_sim_server::Shared;

use crate::request::Part;
use crate::suite::{Failure, Suite};
use crate::{Options, operations};

pub struct Service {
    options: Options,
    pub shared: Arc<Shared<Suite>>,
    /// When the requests of the last second came.
    recent: Mutex<VecDeque<Instant>>,
}

impl Service {
    pub fn new(options: &Options) -> Self {
        let suite = Suite {
            access_groups: options.access_groups.iter().cloned().collect(),
            teams: options.teams.iter().cloned().collect(),
            keeps_password: options.keeps_password,
            ..Suite::default()
        };
        Self { options: options.clone(), shared: Shared::new(suite, &options.faults), recent: Mutex::default() }
    }

    fn admits(&self, headers: &HeaderMap) -> bool {
        let Options { api_key, username, password, .. } = &self.options;
        let basic =
            format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(format!("{username}:{password}")));
        headers.get(header::AUTHORIZATION).is_some_and(|given| given == api_key || *given == basic)
    }

    fn is_too_fast(&self) -> bool {
        let mut recent = self.recent.lock();
        while recent.front().is_some_and(|time| time.elapsed() >= Duration::from_secs(1)) {
            recent.pop_front();
        }
        let is_full = recent.len() >= self.options.rate_limit;
        recent.extend((!is_full).then(Instant::now));
        self.shared.state.lock().throttled += u64::from(is_full);
        is_full
    }

    fn answer(&self, namespace: &str, action: &str, body: &str) -> Result<String, String> {
        let document = roxmltree::Document::parse(body).map_err(|error| format!("Bad Request: {error}"))?;
        let request = Part::operation(&document, namespace)?;
        let name = request.name();
        request.allow(operations::elements(namespace, name).ok_or(format!("Procedure '{name}' not present"))?)?;
        if action != format!("{namespace}#{name}") {
            return Err("The SOAPAction does not name the operation".into());
        }
        let mut suite = self.shared.state.lock();
        *suite.calls.entry(name.into()).or_default() += 1;
        let (own, status, code, detail) = match operations::call(&mut suite, request) {
            Ok(own) => (own, "SUCCESS", 1, "Operação realizada com sucesso"),
            Err(Failure(code, detail)) => ("<return>-1</return>".into(), "FAILURE", code, detail),
        };
        let outcome = format!("<Status>{status}</Status><Detail>{detail}</Detail><Code>{code}</Code>");
        Ok(format!("<{name}Response xmlns=\"{namespace}\">{own}{outcome}</{name}Response>"))
    }
}

pub async fn handle(State(service): State<Arc<Service>>, uri: Uri, headers: HeaderMap, body: String) -> Response {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let namespace = match uri.path().trim_start_matches("/apigateway") {
        "/se/ws/adm_ws.php" => "urn:admin",
        "/se/ws/gn_ws.php" => "urn:generic",
        _ => return StatusCode::NOT_FOUND.into_response(),
    };
    service.shared.traffic.lock().serve(!text("soapaction").ends_with("#getUserData"), || {
        if !service.admits(&headers) {
            return (StatusCode::UNAUTHORIZED, "Valid GatewayJWT not found").into_response();
        }
        if service.is_too_fast() {
            return (StatusCode::TOO_MANY_REQUESTS, [("retry-after", "1"), ("x-rate-limit-remaining", "0")])
                .into_response();
        }
        if !text("content-type").starts_with("text/xml") {
            return StatusCode::UNSUPPORTED_MEDIA_TYPE.into_response();
        }
        match service.answer(namespace, text("soapaction"), &body) {
            Ok(reply) => envelope(StatusCode::OK, &reply),
            Err(why) => {
                let parts = format!(
                    "<faultcode>SOAP-ENV:Client</faultcode><faultstring>{}</faultstring>",
                    quick_xml::escape::escape(why)
                );
                envelope(StatusCode::INTERNAL_SERVER_ERROR, &format!("<SOAP-ENV:Fault>{parts}</SOAP-ENV:Fault>"))
            }
        }
    })
}

/// In ISO-8859-1, as some installations answer.
fn envelope(status: StatusCode, content: &str) -> Response {
    let xml = format!(
        "<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>\n<SOAP-ENV:Envelope \
         xmlns:SOAP-ENV=\"http://schemas.xmlsoap.org/soap/envelope/\"><SOAP-ENV:Body>{content}</SOAP-ENV:Body></SOAP-ENV:Envelope>"
    );
    let encode =
        |c: char| u8::try_from(c).map_or_else(|_| format!("&#{};", u32::from(c)).into_bytes(), |byte| vec![byte]);
    let bytes: Vec<u8> = xml.chars().flat_map(encode).collect();
    (status, [(header::CONTENT_TYPE, "text/xml; charset=ISO-8859-1")], bytes).into_response()
}
