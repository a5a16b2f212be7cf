//! Calls to the customer's handler, one per request.

use std::collections::HashSet;

use rosterflow_core::{Error, Result};
use rosterflow_http::{Client, Endpoint, Method, Redactor, header};
use rosterflow_sink_kit::login;
use rosterflow_sink_kit::xml::Element;

use crate::Websydian;
use crate::call::{Call, VERSION};

const BLOCK: usize = 64;
/// Events that any function may raise. They mean a fault of the system, not of the data.
const SYSTEM_FAULTS: [u32; 4] = [1, 2, 8, 57];

pub struct Handler {
    client: Client,
    sink: Websydian,
    redactor: Redactor,
}

impl Handler {
    pub fn new(sink: &Websydian, endpoint: &Endpoint) -> Result<Self> {
        let options = &sink.options;
        let secrets =
            [&options.token, &options.password].into_iter().flatten().map(|secret| secret.expose().to_owned());
        let basic =
            options.username.iter().zip(&options.password).map(|(name, secret)| format!("{name}:{}", secret.expose()));
        let redactor = Redactor::new(secrets.chain(basic));
        Ok(Self { client: Client::new(endpoint, sink.settings.clone())?, sink: sink.clone(), redactor })
    }

    pub fn address(&self) -> String {
        self.client.endpoint().to_string()
    }

    /// Makes a call and returns its reply. `None` for `InstanceNotFound`; any other refusal rejects `field`.
    pub async fn send(&self, call: &Call, field: &str) -> Result<Option<Element>> {
        let (options, function) = (&self.sink.options, call.function);
        let body =
            format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{}", call.to_xml(&format!("version=\"{VERSION}\"")));
        let request = self.client.request(Method::POST, self.client.endpoint().url().clone());
        let request = request.header(header::CONTENT_TYPE, "text/xml; charset=utf-8").body(body);
        let request = match (&options.token, &options.username) {
            (Some(token), _) => request.bearer_auth(token.expose()),
            (None, Some(name)) => request.basic_auth(name, options.password.as_ref().map(|secret| secret.expose())),
            (None, None) => request,
        };
        let redactor = self.redactor.with(call.password());
        let reply = self.client.send(request).await?;
        let status = reply.status.as_u16();
        let reply = reply.check(&redactor).map_err(|error| login::classify(status, error).within(function))?;
        let reply = Element::parse(&reply.body)
            .ok()
            .filter(|reply| reply.is("Reply") && reply.attribute("version") == Some(VERSION));
        let reply = reply.ok_or_else(|| self.strange(function, "is not a <Reply version=\"1\">"))?;
        match reply.text_of("Status").trim() {
            "Successful" => Ok(Some(reply)),
            "InstanceNotFound" => Ok(None),
            "" => Err(self.strange(function, "has no Status")),
            _ => Err(self.failure(function, field, &reply, &redactor)),
        }
    }

    /// The outputs of a call that only reads. Only `InstanceNotFound` means that there is no such record.
    pub async fn fetch(&self, call: &Call) -> Result<Option<Element>> {
        let reply = self.send(call, "").await.map_err(cannot_read)?;
        reply
            .map(|reply| reply.child("Output").cloned().ok_or_else(|| self.strange(call.function, "has no Output")))
            .transpose()
    }

    /// All the rows of a list that is ordered by `key`. No cursor lasts between requests, so each block starts at
    /// the last key seen, which may come again.
    pub async fn fetch_all(&self, call: &Call, key: &'static str) -> Result<Vec<Element>> {
        let (mut rows, mut seen, mut start) = (Vec::<Element>::new(), HashSet::new(), String::new());
        loop {
            let reply = self
                .send(&call.clone().with("Position", "Y").with(key, start.as_str()), "")
                .await
                .map_err(cannot_read)?;
            let Some(reply) = reply else { return Ok(rows) };
            let block: Vec<&Element> = reply.all("FetchedData").flat_map(|data| data.all("Row")).collect();
            if reply.text_of("RowsFetched").trim().parse() != Ok(block.len()) {
                return Err(self.strange(call.function, "does not have as many rows as RowsFetched says"));
            }
            let known = rows.len();
            rows.extend(block.iter().filter(|row| seen.insert(row.text_of(key).to_owned())).map(|&row| row.clone()));
            match block.last() {
                Some(_) if block.len() >= BLOCK && rows.len() == known => {
                    return Err(self.strange(call.function, "repeats a block"));
                }
                Some(last) if block.len() >= BLOCK => start = last.text_of(key).into(),
                _ => return Ok(rows),
            }
        }
    }

    pub fn strange(&self, function: &str, what: &str) -> Error {
        Error::stop(format!(
            "the reply of {} to {function} {what}; check the handler against the call format",
            self.address()
        ))
    }

    /// A failure may come with no text at all.
    fn failure(&self, function: &str, field: &str, reply: &Element, redactor: &Redactor) -> Error {
        let event = event_number(reply.text_of("EventType"));
        let texts = reply.all("ErrorMessage").chain(reply.all("EventText")).map(|said| redactor.clean(&said.text));
        let said: Vec<String> = event.map(|number| format!("event {number}")).into_iter().chain(texts).collect();
        let message =
            format!("{function} failed ({})", if said.is_empty() { "no reason given".into() } else { said.join("; ") });
        match event {
            Some(number) if SYSTEM_FAULTS.contains(&number) => {
                Error::retry(format!("{message}; see the site's message log"))
            }
            Some(17) => Error::stop(format!("{message}; check `site`")),
            Some(141) => Error::stop(format!("{message}; the handler must translate the entity `User`")),
            Some(143) => Error::stop(format!(
                "{message}: a custom field is not defined; define `{}`, and those under `custom_fields`, for \
                 the site's users",
                self.sink.options.mark_field
            )),
            _ => Error::reject(field, message),
        }
    }
}

fn cannot_read(error: Error) -> Error {
    if error.kind() == rosterflow_core::ErrorKind::Reject { Error::stop(error.message()) } else { error }
}

/// Editions write the same event as `EvF030`, `WSE0030` or `30`.
fn event_number(event: &str) -> Option<u32> {
    event.trim().trim_start_matches(|c: char| c.is_ascii_alphabetic()).parse().ok()
}

#[cfg(test)]
mod tests {
    #[test]
    fn events_are_compared_by_number() {
        assert_eq!(["EvF030", "WSE0030", " 30", ""].map(super::event_number), [Some(30), Some(30), Some(30), None]);
    }
}
