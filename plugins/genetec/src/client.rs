//! Requests to the Web SDK, whose failures arrive as HTTP 200.

use std::collections::BTreeSet;

use rosterflow_core::{Error, ErrorKind, Result};
use rosterflow_http::{Client, Method, Redactor, header};
use rosterflow_sink_kit::login;
use serde_json::Value as Json;

use crate::Genetec;
use crate::query::{Item, encode, query};

/// Proxies commonly refuse more than 8 KB.
const LONGEST_URL: usize = 8000;
const NOT_FOUND: &str = "UnableToRetrieveEntity";

pub struct WebSdk {
    client: Client,
    login: String,
    sink: Genetec,
    redactor: Redactor,
}

/// What an envelope says.
enum Answer {
    Whole(Json),
    /// A full page of a report.
    More(Json),
    Failed {
        code: String,
        message: String,
    },
}

impl WebSdk {
    pub fn new(sink: &Genetec) -> Result<Self> {
        let options = &sink.options;
        let (password, application) = (options.password.expose(), options.application_id.expose());
        let login = format!("{};{application}", options.username);
        let redactor = Redactor::new([password, application, &format!("{login}:{password}")]);
        Ok(Self { client: Client::new(&options.endpoint, sink.settings.clone())?, login, sink: sink.clone(), redactor })
    }

    /// Reads properties and calls queries. `None` if there is no such entity.
    pub async fn read(&self, guid: &str, items: &[Item]) -> Result<Option<Json>> {
        let path = format!("entity?{}", query([&Item::assign("entity", guid)].into_iter().chain(items)));
        match self.send(Method::GET, &path, false).await? {
            Answer::Failed { code, .. } if code == NOT_FOUND => Ok(None),
            answer => self.whole(answer, &format!("entity {guid}")).map(Some),
        }
    }

    /// Like [`read`](Self::read), but one property that this server lacks or withholds does not spoil the rest.
    pub async fn read_properties(&self, guid: &str, items: &[Item]) -> Result<Option<Json>> {
        match self.read(guid, items).await {
            Err(error) if error.kind() == ErrorKind::Stop && !error.is_refused_login() => {
                self.fetch(&format!("entity/{}", encode(guid)), "an entity").await.map(Some).map_err(|_| error)
            }
            outcome => outcome,
        }
    }

    /// Writes to one entity, in as many requests as the length of a URL demands. A failure blames `field`.
    pub async fn write(&self, guid: &str, field: &str, items: &[Item]) -> Result<()> {
        let entity = Item::assign("entity", guid);
        let room = self.room().saturating_sub(entity.encoded_length());
        let mut rest = items;
        while !rest.is_empty() {
            let lengths = rest.iter().scan(0, |length, item| {
                *length += item.encoded_length();
                Some(*length)
            });
            let (now, later) = rest.split_at(lengths.take_while(|&length| length <= room).count().max(1));
            self.change(Method::POST, &format!("entity?{}", query([&entity].into_iter().chain(now))), field).await?;
            rest = later;
        }
        Ok(())
    }

    /// Makes a user or group and returns its GUID.
    pub async fn create(&self, is_group: bool, items: &[Item]) -> Result<String> {
        let new = Item::fixed(if is_group { "entity=NewEntity(UserGroup)" } else { "entity=NewEntity(User)" });
        let path = format!("entity?{}", query([&new].into_iter().chain(items).chain([&Item::fixed("Guid")])));
        guid_in(&self.change(Method::POST, &path, "name").await?["Guid"]).ok_or_else(|| self.strange("the new GUID"))
    }

    pub async fn delete(&self, guid: &str) -> Result<()> {
        match self.send(Method::DELETE, &format!("entity/{}", encode(guid)), false).await? {
            Answer::Failed { code, message } if code != NOT_FOUND => Err(refusal("", &code, &message)),
            _ => Ok(()),
        }
    }

    pub async fn custom_field(&self, guid: &str, name: &str) -> Result<Json> {
        let path = format!("customField/{}/{}", encode(guid), encode(name));
        Ok(self.fetch(&path, &format!("the custom field `{name}`")).await?["Value"].clone())
    }

    pub async fn set_custom_field(&self, guid: &str, name: &str, value: &str) -> Result<()> {
        let path = format!("customField/{}/{}/{}", encode(guid), encode(name), encode(value));
        self.change(Method::PUT, &path, "custom_fields").await.map(drop)
    }

    /// The GUIDs in a report, from all its pages.
    pub async fn list(&self, report: &str, filter: &[Item]) -> Result<BTreeSet<String>> {
        let size = usize::from(self.sink.options.page_size.get());
        let (mut found, mut surplus) = (BTreeSet::new(), Vec::new());
        for page in 1_u64.. {
            let paging = [Item::assign("Page", &page.to_string()), Item::assign("PageSize", &size.to_string())];
            let path = format!("report/{report}?{}", query(filter.iter().chain(&paging)));
            let (result, has_more) = match self.send(Method::GET, &path, false).await? {
                Answer::More(result) => (result, true),
                answer => (self.whole(answer, report)?, false),
            };
            let mut rows = guids_of_rows(&result).ok_or_else(|| self.strange("the rows of a report"))?;
            let (is_full, known) = (rows.len() >= size, found.len());
            // A row beyond the page's size is a look-ahead. It should come again, but a server may not page at all.
            surplus.extend(rows.split_off(size.min(rows.len())));
            found.extend(rows);
            if has_more && is_full && found.len() == known {
                return Err(Error::retry(format!("{report} says that there is more, but page {page} has nothing new")));
            }
            if found.len() == known || !(is_full || has_more) {
                break;
            }
        }
        found.extend(surplus);
        Ok(found)
    }

    /// The users or groups with this name.
    pub async fn find(&self, name: &str, is_group: bool) -> Result<BTreeSet<String>> {
        self.list(report_of(is_group), &[Item::assign("Name", name), Item::fixed("NameSearchMode=Is")]).await
    }

    pub fn strange(&self, missing: &str) -> Error {
        Error::stop(format!("a reply of {} lacks {missing}; check that it is the Web SDK", self.client.endpoint()))
    }

    fn room(&self) -> usize {
        LONGEST_URL.saturating_sub(self.client.endpoint().join("entity?q=").as_str().len())
    }

    async fn fetch(&self, path: &str, what: &str) -> Result<Json> {
        self.whole(self.send(Method::GET, path, false).await?, what)
    }

    fn whole(&self, answer: Answer, what: &str) -> Result<Json> {
        match answer {
            Answer::Whole(result) => Ok(result),
            Answer::More(_) => Err(Error::retry(format!("the server gave only part of {what}"))),
            Answer::Failed { code, message } => Err(Error::stop(format!(
                "cannot read {what}: {code}: {message}; check that it exists and that the account may see it"
            ))),
        }
    }

    async fn change(&self, method: Method, path: &str, field: &str) -> Result<Json> {
        if self.client.endpoint().join(path).as_str().len() > LONGEST_URL {
            return Err(Error::reject(field, format!("a value is too long for a URL of {LONGEST_URL} bytes")));
        }
        match self.send(method, path, field == "password").await? {
            Answer::Failed { code, message } => Err(refusal(field, &code, &message)),
            answer => self.whole(answer, "the answer to a write"),
        }
    }

    /// When the URL holds a password, nothing that the server says is passed on: it may quote the URL in any form.
    async fn send(&self, method: Method, path: &str, holds_password: bool) -> Result<Answer> {
        let has_length = method == Method::POST || method == Method::PUT;
        let request =
            self.client.request(method, self.client.endpoint().join(path)).header(header::ACCEPT, "text/json");
        let request = request.basic_auth(&self.login, Some(self.sink.options.password.expose()));
        let mut reply =
            self.client.send(if has_length { request.header(header::CONTENT_LENGTH, 0) } else { request }).await?;
        if holds_password && !reply.status.is_success() {
            reply.body.clear();
        }
        // A write's values are in its URL, so a web server that refuses the URL refuses that row only.
        if has_length && matches!(reply.status.as_u16(), 400 | 404 | 414) {
            let message = "the web server does not take such a URL; check the length and characters of the value";
            return Ok(Answer::Failed { code: format!("HTTP {}", reply.status.as_u16()), message: message.into() });
        }
        let status = reply.status.as_u16();
        let body = reply.check(&self.redactor).map_err(|error| login::classify(status, error))?.body;
        let json: Json =
            serde_json::from_slice(body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&body)).unwrap_or_default();
        let result = &json["Rsp"]["Result"];
        match json["Rsp"]["Status"].as_str() {
            Some("Ok") => Ok(Answer::Whole(result.clone())),
            Some("TooManyResults") => Ok(Answer::More(result.clone())),
            Some("Partial") => Err(Error::retry("the server gave a partial answer, which cannot be acted on")),
            Some("Fail") => {
                let code = result["SdkErrorCode"].as_str().filter(|code| code.chars().all(char::is_alphanumeric));
                let message = match result["Message"].as_str().or(result.as_str()) {
                    _ if holds_password => "check the password against the site's policy".into(),
                    said => self.redactor.clean(said.unwrap_or("no reason was given")),
                };
                Ok(Answer::Failed { code: code.unwrap_or("Fail").into(), message })
            }
            _ => Err(self.strange("the JSON envelope that `Accept: text/json` asks for")),
        }
    }
}

pub fn report_of(is_group: bool) -> &'static str {
    if is_group { "UserGroupReport" } else { "UserReport" }
}

fn refusal(field: &str, code: &str, message: &str) -> Error {
    Error::reject(field, format!("Security Center refused it ({code}): {message}"))
}

/// The text as a GUID in lower case, if it is one.
pub fn guid(text: &str) -> Option<String> {
    let text = text.trim().trim_matches(['{', '}']);
    let is_hex = text.chars().all(|c| c == '-' || c.is_ascii_hexdigit());
    (is_hex && text.split('-').map(str::len).eq([8, 4, 4, 4, 12])).then(|| text.to_ascii_lowercase())
}

pub fn guid_in(json: &Json) -> Option<String> {
    guid(json.as_str()?)
}

/// Rows come as objects, or as a table of `Columns` and `Body`. `None` unless every one has a GUID.
fn guids_of_rows(result: &Json) -> Option<Vec<String>> {
    match result {
        Json::Null => Some(Vec::new()),
        Json::Object(members) if members.is_empty() => Some(Vec::new()),
        Json::Array(rows) => rows.iter().map(|row| guid_in(row.get("Guid").unwrap_or(row))).collect(),
        table => {
            let column =
                table["Columns"].as_array()?.iter().position(|name| name.get("Name").unwrap_or(name) == "Guid");
            table["Body"].as_array()?.iter().map(|row| guid_in(&row[column?])).collect()
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn rows_are_read_in_both_shapes_and_a_row_without_a_guid_spoils_the_page() {
        let id = "0000000A-0000-0000-0000-000000000003";
        let expected = Some(vec![id.to_lowercase()]);
        assert_eq!(guids_of_rows(&json!([{ "Guid": id }])), expected);
        assert_eq!(guids_of_rows(&json!({ "Columns": ["Name", "Guid"], "Body": [["Admin", id]] })), expected);
        assert_eq!(guids_of_rows(&json!([{ "Guid": id }, { "Name": "x" }])), None);
    }
}
