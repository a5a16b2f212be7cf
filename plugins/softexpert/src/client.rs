//! SOAP calls, whose failures arrive as HTTP 200.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use rosterflow_core::{Error, Fields, Result};
use rosterflow_http::{Client, Method, RateLimiter, Redactor, Reply, StatusCode, header};
use rosterflow_sink_kit::fields::set_of;
use rosterflow_sink_kit::login;
use rosterflow_sink_kit::xml::{Element, escape};

use crate::SoftExpert;

/// How often in a row HTTP 403 is taken to mean that no licence is free just now.
const LICENCE_TRIES: u32 = 3;
const UNKNOWN_USER: [u32; 2] = [12, 56];
const NO_PERMISSION: [u32; 2] = [63, 71];

/// The children of an operation. They may hold a password, so there is no `Debug`.
#[derive(Default)]
pub struct Body {
    xml: String,
    secrets: Vec<String>,
}

impl Body {
    pub fn of(elements: &[(&str, &str)]) -> Self {
        let mut body = Self::default();
        elements.iter().for_each(|(name, text)| body.add(name, Some(text)));
        body
    }

    pub fn add(&mut self, name: &str, text: Option<&str>) {
        self.xml.extend(text.map(|text| format!("<a:{name}>{}</a:{name}>", escape(text))));
    }

    pub fn add_secret(&mut self, name: &str, text: Option<&str>) {
        self.secrets.extend(text.map(str::to_owned));
        self.add(name, text);
    }

    pub fn nest(&mut self, name: &str, inner: &Self) {
        self.xml.push_str(&format!("<a:{name}>{}</a:{name}>", inner.xml));
    }
}

/// What the Suite said to a call that reached it.
pub enum Answer {
    Success(Element),
    Failure { code: Option<u32>, detail: String },
}

impl Answer {
    pub fn failed_with(&self, codes: &[u32]) -> bool {
        matches!(self, Self::Failure { code: Some(code), .. } if codes.contains(code))
    }

    /// A failure as a reject of the field that its code points to, or else of `field`.
    pub fn accept(self, field: &str) -> Result<()> {
        let Self::Failure { code, detail } = self else { return Ok(()) };
        let (field, meaning) = match code {
            Some(2 | 55) => ("access_groups", "an access group does not exist"),
            Some(3) => (field, "a value is longer than 50 characters"),
            Some(4) => ("login", "another user has this login"),
            Some(9) => ("password", "it wants a password, so `password_on_edit: omit` does not work here"),
            Some(10 | 59 | 60) => ("language", "it does not have this language"),
            Some(11) => ("manager", "it has no user with the manager's ID"),
            Some(12) => (field, "it does not have this user"),
            Some(15 | 16 | 19) => ("departments", "it does not have this pair of department and position"),
            _ => (field, "it refused the request"),
        };
        let code = code.map(|code| format!("code {code}, ")).unwrap_or_default();
        Err(Error::reject(field, format!("SoftExpert says that {meaning} ({code}{detail})")))
    }
}

pub struct Service {
    client: Client,
    sink: SoftExpert,
    limiter: RateLimiter,
    redactor: Redactor,
    forbidden_in_a_row: AtomicU32,
}

impl Service {
    pub fn new(sink: &SoftExpert) -> Result<Self> {
        let options = &sink.options;
        let secrets =
            [&options.api_key, &options.password].into_iter().flatten().map(|secret| secret.expose().to_owned());
        let basic =
            options.username.iter().zip(&options.password).map(|(name, secret)| format!("{name}:{}", secret.expose()));
        Ok(Self {
            client: Client::new(&options.endpoint, sink.settings.clone())?,
            sink: sink.clone(),
            // A little under the limit, since requests do not arrive as evenly as they leave.
            limiter: RateLimiter::per_second(f64::from(options.requests_per_second.get()) * 0.95),
            redactor: Redactor::new(secrets.chain(basic)),
            forbidden_in_a_row: AtomicU32::new(0),
        })
    }

    /// The fields of a user that can be read. `None` if there is no such user.
    pub async fn user(&self, id: &str) -> Result<Option<Fields>> {
        match self.call("getUserData", &Body::of(&[("iduser", id)])).await? {
            answer if answer.failed_with(&UNKNOWN_USER) => Ok(None),
            Answer::Success(response) => Ok(user_in(&response)),
            failure => failure.accept("user_id").map(|()| None),
        }
    }

    pub async fn call(&self, operation: &str, body: &Body) -> Result<Answer> {
        let options = &self.sink.options;
        let (mut url, mut namespace) = (options.endpoint.url().clone(), "urn:admin");
        if operation.ends_with("Team") {
            let folder = url.path().rsplit_once('/').map_or("", |(folder, _)| folder);
            url.set_path(&format!("{folder}/gn_ws.php"));
            namespace = "urn:generic";
        }
        let envelope = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?><s:Envelope \
             xmlns:s=\"http://schemas.xmlsoap.org/soap/envelope/\" \
             xmlns:a=\"{namespace}\"><s:Body><a:{operation}>{}</a:{operation}></s:Body></s:Envelope>",
            body.xml
        );
        let request = self.client.request(Method::POST, url).header(header::CONTENT_TYPE, "text/xml; charset=utf-8");
        let request = request.header("SOAPAction", format!("{namespace}#{operation}")).body(envelope);
        let request = match (&options.api_key, &options.username) {
            (Some(key), _) => request.header(header::AUTHORIZATION, key.expose().trim()),
            (None, name) => request.basic_auth(
                name.as_deref().unwrap_or_default(),
                options.password.as_ref().map(|secret| secret.expose()),
            ),
        };
        self.limiter.wait().await;
        let (reply, redactor) = (self.client.send(request).await?, self.redactor.with(&body.secrets));
        if reply.status == StatusCode::FORBIDDEN {
            return Err(self.forbidden(&reply, &redactor));
        }
        self.forbidden_in_a_row.store(0, Ordering::Relaxed);
        match interpret(reply, &redactor).map_err(|error| error.within(operation))? {
            denied if denied.failed_with(&NO_PERMISSION) => {
                Err(Error::stop(format!("the account may not call {operation}; check its licence and permissions")))
            }
            answer => Ok(answer),
        }
    }

    fn forbidden(&self, reply: &Reply, redactor: &Redactor) -> Error {
        let is_throttled = reply.headers.get("x-rate-limit-remaining").is_some_and(|left| left == "0");
        let tries = LICENCE_TRIES * u32::from(self.sink.options.concurrency.get());
        if !is_throttled && self.forbidden_in_a_row.fetch_add(1, Ordering::Relaxed) >= tries {
            return Error::stop(format!("{}, and that a licence is free", reply.error(redactor)));
        }
        let why = if is_throttled { "requests are coming too fast" } else { "no licence may be free" };
        let wait = reply.retry_after().unwrap_or(Duration::from_secs(1));
        Error::retry(format!("{} answered HTTP 403: {why}", self.client.endpoint())).with_retry_after(wait)
    }
}

fn interpret(reply: Reply, redactor: &Redactor) -> Result<Answer> {
    let envelope = Element::parse(&reply.body).ok().filter(|root| root.is("Envelope"));
    let response = envelope.as_ref().and_then(|root| root.child("Body")?.children.first());
    if let Some(fault) = response.filter(|response| response.is("Fault") && matches!(reply.status.as_u16(), 200 | 500))
    {
        return Ok(Answer::Failure {
            code: None,
            detail: format!("SOAP fault: {}", redactor.clean(fault.text_of("faultstring"))),
        });
    }
    if reply.body.starts_with(b"Valid GatewayJWT not found") {
        return Err(Error::refused_login(format!(
            "HTTP {}: the key or password was refused, or the account is locked",
            reply.status
        )));
    }
    let status = reply.status.as_u16();
    reply.check(redactor).map_err(|error| login::classify(status, error))?;
    let unclear = || Error::retry("the reply is not a SOAP response with a status; check the endpoint");
    read_response(response.ok_or_else(unclear)?, redactor).ok_or_else(unclear)
}

/// `Detail` is localized, so only the status and the code count.
fn read_response(response: &Element, redactor: &Redactor) -> Option<Answer> {
    let Some(outcome) = parent_of(response, "Status") else {
        if response.text_of("return").trim() == "-1" {
            return Some(Answer::Failure {
                code: response.text_of("Code").trim().parse().ok(),
                detail: "no reason was given".into(),
            });
        }
        return parent_of(response, "data").map(|_| Answer::Success(response.clone()));
    };
    Some(if outcome.text_of("Status").trim().eq_ignore_ascii_case("SUCCESS") {
        Answer::Success(response.clone())
    } else {
        Answer::Failure {
            code: outcome.text_of("Code").trim().parse().ok(),
            detail: redactor.clean(outcome.text_of("Detail")),
        }
    })
}

/// The response or a wrapper in it, whichever has this child. A user's own fields are not searched.
fn parent_of<'a>(response: &'a Element, name: &str) -> Option<&'a Element> {
    let wrappers = response.children.iter().filter(|child| !child.is("data"));
    [response].into_iter().chain(wrappers).find(|part| part.child(name).is_some())
}

/// The user in a successful `getUserData`. Only an empty list means that there is none: in a reply of any other shape
/// the user exists, and must not be overwritten.
fn user_in(response: &Element) -> Option<Fields> {
    match parent_of(response, "data").and_then(|parent| parent.child("data")) {
        Some(data) if data.children.is_empty() && data.text.trim().is_empty() => None,
        Some(data) => Some(readable(data.child("item").unwrap_or(data))),
        None => Some(readable(response)),
    }
}

/// The element names are in the installation's language. A field under a name that is not here counts as unreadable.
fn readable(item: &Element) -> Fields {
    let names: [(&str, &[&str]); 4] = [
        ("login", &["Login"]),
        ("name", &["Name", "Nome", "Nombre"]),
        ("email", &["E-mail", "Email"]),
        ("phone", &["Phone", "Telephone", "Telefone", "Teléfono"]),
    ];
    let found = |spellings: &[&str]| spellings.iter().find_map(|spelling| item.child(spelling));
    let text =
        |(field, spellings): &(&'static str, &[&str])| Some(((*field).into(), found(spellings)?.text.as_str().into()));
    let teams = item.child("team").map(|teams| set_of(teams.all("item").map(|team| team.text_of("idteam"))));
    names.iter().filter_map(text).chain(teams.map(|teams| ("teams".into(), teams))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(xml: &str) -> Option<Answer> {
        read_response(&Element::parse(xml.as_bytes()).unwrap(), &Redactor::default())
    }

    #[test]
    fn only_success_is_success_in_any_order_case_and_prefix() {
        assert!(matches!(
            read("<r><n:detail>x</n:detail><n:STATUS> success </n:STATUS></r>"),
            Some(Answer::Success(_))
        ));
        assert!(matches!(read("<r><Status>OK</Status></r>"), Some(Answer::Failure { code: None, .. })));
        assert!(read("<r><return><Code>11</Code><Status>FAILURE</Status></return></r>").unwrap().failed_with(&[11]));
        assert!(read("<r><UserID>7</UserID></r>").is_none());
        assert!(matches!(read("<r><return>-1</return></r>"), Some(Answer::Failure { .. })));
    }

    #[test]
    fn a_user_is_found_wherever_the_data_is_and_only_an_empty_list_is_nobody() {
        let user = |xml: &str| match read(&format!("<r>{xml}</r>")) {
            Some(Answer::Success(response)) => user_in(&response),
            _ => panic!("{xml} is no success"),
        };
        let (ok, data) = ("<Status>SUCCESS</Status>", "<data><item><Login>bng</Login></item></data>");
        for xml in [
            format!("<return>{ok}</return>{data}"),
            format!("<return>{data}</return>"),
            format!("{ok}<data><Login>bng</Login></data>"),
        ] {
            assert_eq!(user(&xml).unwrap()["login"], "bng".into());
        }
        assert_eq!((user(&format!("{ok}<data/>")), user(ok)), (None, Some(Fields::new())));
    }
}
