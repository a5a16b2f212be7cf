//! The HTTP side: credentials, methods and envelopes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use percent_encoding::percent_decode_str;
use rosterflow_sim_server::Shared;
use serde_json::{Value, json};

use crate::directory::{Directory, Failure};
use crate::{Options, entity, language, report};

const LONGEST_URL: usize = 8192;

pub struct Service {
    options: Options,
    pub shared: Arc<Shared<Directory>>,
    in_flight: AtomicUsize,
}

impl Service {
    pub fn new(options: &Options) -> Self {
        Self {
            options: options.clone(),
            shared: Shared::new(Directory::new(options), &options.faults),
            in_flight: AtomicUsize::new(0),
        }
    }
}

pub async fn handle(State(service): State<Arc<Service>>, method: Method, uri: Uri, headers: HeaderMap) -> Response {
    let in_flight = service.in_flight.fetch_add(1, Ordering::Relaxed) + 1;
    match service.options.delay_ms {
        0 => tokio::task::yield_now().await,
        delay => tokio::time::sleep(std::time::Duration::from_millis(delay)).await,
    }
    service.in_flight.fetch_sub(1, Ordering::Relaxed);
    service.shared.traffic.lock().serve(method != Method::GET, || {
        if let Some(status) = refusal(&service.options, &method, &uri, &headers) {
            return status.into_response();
        }
        if headers.get(header::ACCEPT).is_none_or(|accept| accept != "text/json") {
            return ([(header::CONTENT_TYPE, "text/xml")], "<rsp status=\"ok\"/>").into_response();
        }
        let mut directory = service.shared.state.lock();
        if directory.refused_in_url.as_ref().is_some_and(|refused| uri.to_string().contains(refused)) {
            return StatusCode::BAD_REQUEST.into_response();
        }
        directory.most_in_flight = directory.most_in_flight.max(in_flight);
        let envelope = match answer(&mut directory, &method, &uri) {
            Ok((status, Value::Null)) => json!({ "Status": status }),
            Ok((status, result)) => json!({ "Status": status, "Result": result }),
            Err(Failure(code, message)) => {
                json!({ "Status": "Fail", "Result": { "SdkErrorCode": code, "Message": message } })
            }
        };
        ([(header::CONTENT_TYPE, "text/json")], json!({ "Rsp": envelope }).to_string()).into_response()
    })
}

fn refusal(options: &Options, method: &Method, uri: &Uri, headers: &HeaderMap) -> Option<StatusCode> {
    let credentials = format!("{};{}:{}", options.username, options.application_id, options.password);
    let expected = format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(credentials));
    if uri.to_string().len() > LONGEST_URL {
        Some(StatusCode::URI_TOO_LONG)
    } else if !uri.path().starts_with("/WebSdk") {
        Some(StatusCode::NOT_FOUND)
    } else if [Method::POST, Method::PUT].contains(method) && !headers.contains_key(header::CONTENT_LENGTH) {
        Some(StatusCode::LENGTH_REQUIRED)
    } else {
        headers.get(header::AUTHORIZATION).is_none_or(|given| *given != expected).then_some(StatusCode::UNAUTHORIZED)
    }
}

fn answer(directory: &mut Directory, method: &Method, uri: &Uri) -> Result<(&'static str, Value), Failure> {
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let segments: Vec<String> = uri.path().split('/').skip(2).map(decode).collect();
    let segments: Vec<&str> = segments.iter().map(String::as_str).collect();
    let query = uri.query().unwrap_or_default().split('&').find_map(|pair| pair.strip_prefix("q="));
    let items = language::parse(&decode(&query.unwrap_or_default().replace('+', " ")));
    let items = items.map_err(|why| Failure("InvalidOperation", why))?;
    let result = match (method.as_str(), &segments[..]) {
        ("GET", [] | [""]) => Value::Null,
        ("GET", ["report", name]) => return report::run(directory, name, &items),
        ("GET", ["entity"]) if !items.iter().all(entity::only_reads) => {
            return Err(Failure("InvalidOperation", "A request that writes must use POST".into()));
        }
        ("GET" | "POST", ["entity"]) => entity::run(directory, &items)?,
        ("GET", ["entity", "exists", guid]) => directory.get(guid).map(|_| json!({ "Value": true }))?,
        ("GET", ["entity", guid]) => entity::whole(directory, guid)?,
        ("DELETE", ["entity", guid]) => directory.delete(guid).map(|()| Value::Null)?,
        (_, ["customField", _, name, ..]) if !directory.custom_fields.contains(*name) => {
            return Err(Failure("InvalidValue", format!("There is no custom field {name}")));
        }
        ("GET", ["customField", guid, name]) => json!({ "Value": directory.get(guid)?.custom_fields.get(*name) }),
        ("PUT", ["customField", guid, name, value]) => {
            directory.get_mut(guid)?.custom_fields.insert((*name).into(), (*value).into());
            Value::Null
        }
        _ => return Err(Failure("InvalidOperation", "Unknown request".into())),
    };
    Ok(("Ok", result))
}
