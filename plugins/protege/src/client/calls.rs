//! The calls that a loader needs. A read is repeated after a new login; a write never is.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rosterflow_core::{Error, ErrorKind, Result};

use super::reply::{self, Failure, Listing, Pairs, Reply};
use super::{Client, Size};
use crate::fields::Catalog;
use crate::table::element::NOT_SET_IN_TEXT;
use crate::table::{self, MAX_USERS, Page, User, UserRef};

/// The most entries in one reply to a list request.
const LIST_PAGE: usize = 2500;

/// What the controller said to a command that reached it.
pub(crate) type Answer = Result<(), Failure>;

/// What a duplicate check looks for.
#[derive(Clone, Copy)]
pub(crate) enum Duplicate<'a> {
    Pin(&'a str),
    Card { facility: i64, number: i64 },
}

impl Client {
    /// Up to `count` users, from record `first` or the next one in use. There are none past the last user.
    pub async fn read_page(&mut self, first: u32, count: usize) -> Result<Page> {
        let count = count.clamp(1, MAX_USERS);
        let call = format!("Request&Type=Detail&SubType=GXT_USERS_BLOB_TBL&RecId={first}&UserCount={count}");
        let hex =
            self.data(&call, Size::TableRead, "read users in bulk, which needs firmware with the bulk API").await?;
        if hex.is_empty() {
            return Ok(Page::default());
        }
        let page = reply::users(&hex)
            .map_err(|why| self.passing(format!("the users from record {first} on came damaged: {why}")))?;
        if page.users().next().is_some_and(|user| user.id < first) {
            return Err(self.passing(format!("a read from record {first} on gave earlier users")));
        }
        tracing::debug!(first, users = page.users().len(), "read a table");
        Ok(page)
    }

    /// Like [`read_page`](Self::read_page), for users who are to be kept.
    pub async fn read_users(&mut self, first: u32, count: usize) -> Result<Vec<User>> {
        Ok(self.read_page(first, count).await?.users().map(UserRef::to_user).collect())
    }

    /// The call that posts these users.
    pub fn table_call<'a>(users: impl IntoIterator<Item = &'a User>) -> Result<String> {
        let mut has_mask = false;
        let bytes = table::encode(users.into_iter().inspect(|user| has_mask |= user.is_masked()));
        if has_mask {
            return Err(Error::stop("a user table that holds a masked PIN was not sent"));
        }
        Self::call_for(&bytes)
    }

    /// The call that posts a table, once it has been validated.
    pub fn call_for(table: &[u8]) -> Result<String> {
        table::validate(table).map_err(|fault| Error::stop(format!("a malformed user table was not sent: {fault}")))?;
        Ok(["Command&Type=Submit&SubType=GXT_USERS_BLOB_TBL&", &const_hex::encode_upper(table)].concat())
    }

    /// Posts a [`table_call`](Self::table_call), which replaces every user from the table's first ID to its last.
    pub async fn write_table(&mut self, call: &str) -> Result<Answer> {
        self.command(call, Size::Large).await
    }

    pub async fn delete_user(&mut self, id: u32) -> Result<Answer> {
        self.command(&format!("Command&Type=Delete&SubType=GXT_USERS_TBL&RecId={id}"), Size::Small).await
    }

    /// One user as text, in which any PIN is masked. Empty if there is no such user.
    pub async fn read_text(&mut self, id: u32) -> Result<Pairs> {
        self.pairs(&format!("Request&Type=Detail&SubType=GXT_USERS_TBL&RecId={id}"), "read one user").await
    }

    /// Whether a user has a PIN, by the text read. One who cannot be read that way may have one.
    pub async fn has_pin(&mut self, id: u32) -> Result<bool> {
        let text = self.read_text(id).await?;
        Ok(text.0.is_empty() || text.get("PINNumber").is_some_and(|pin| !pin.is_empty()))
    }

    /// Changes some of a user's fields and leaves the others, the PIN among them.
    pub async fn write_text(&mut self, id: u32, values: &[(&str, String)]) -> Result<Answer> {
        let mut call = format!("Command&Type=Submit&SubType=GXT_USERS_TBL&UserId={id}");
        for (name, value) in values {
            let value = value.replace('&', "\u{11}").replace('=', "\u{12}");
            const ESCAPED: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b':').remove(b'.');
            call.push_str(&format!("&{name}={}", utf8_percent_encode(&value, ESCAPED)));
        }
        self.command(&call, Size::Small).await
    }

    /// Whether any user but `except` has this PIN or card.
    pub async fn is_taken(&mut self, what: Duplicate<'_>, except: Option<u32>) -> Result<bool> {
        let user = except.unwrap_or(NOT_SET_IN_TEXT);
        let query = match what {
            Duplicate::Pin(pin) => format!("PINNumber={pin}&User={user}&TreatPlusOne=0"),
            Duplicate::Card { facility, number } => format!("CardFac={facility}&CardNum={number}&User={user}"),
        };
        let call = format!("Request&Type=DuplicateCheck&SubType=GXT_USERS_TBL&{query}");
        let answer = self.data(&call, Size::Small, "check for duplicates").await?;
        Ok(!answer.is_empty() && !reply::starts_with(&answer, "No match"))
    }

    /// The IDs and names of one kind of record.
    pub async fn list(&mut self, catalog: Catalog) -> Result<Vec<(u32, String)>> {
        let table = match catalog {
            Catalog::AccessLevels => "GXT_ACCESSLEVELS_TBL",
            Catalog::Schedules => "GXT_SCHEDULES_TBL",
            Catalog::Areas => "GXT_AREAS_TBL",
            Catalog::AreaGroups => "GXT_AREAGROUPS_TBL",
            Catalog::CredentialTypes => "GXT_CREDENTIALTYPES_TBL",
        };
        Ok(self.page(table).await?.entries)
    }

    /// The IDs of all the users from `first` on, by the user list.
    pub async fn list_users(&mut self, first: u32) -> Result<Vec<u32>> {
        let mut ids: Vec<u32> = Vec::new();
        loop {
            let next = ids.last().map_or(first, |last| last.saturating_add(1));
            let page = self.user_page(next.saturating_sub(1)).await?;
            let mut further: Vec<u32> = page.entries.iter().map(|entry| entry.0).filter(|&id| id >= next).collect();
            further.sort_unstable();
            if further.last().is_none_or(|last| ids.last() == Some(last)) {
                return Ok(ids);
            }
            ids.extend(further);
        }
    }

    /// How many users are stored, by the user list.
    pub async fn count_users(&mut self) -> Result<usize> {
        match self.user_page(0).await? {
            Listing { total: Some(total), .. } => Ok(total),
            Listing { entries, .. } if entries.len() < LIST_PAGE => Ok(entries.len()),
            _ => Ok(self.list_users(0).await?.len()),
        }
    }

    async fn user_page(&mut self, after: u32) -> Result<Listing> {
        self.page(&format!("GXT_USERS_TBL&str=&StartAfterId={after}")).await
    }

    async fn page(&mut self, table: &str) -> Result<Listing> {
        match self.data(&format!("Request&Type=List&SubType={table}"), Size::Small, "list records").await? {
            body if body.is_empty() => Ok(Listing::default()),
            body => Listing::parse(&body).ok_or_else(|| self.passing("a list of records came damaged")),
        }
    }

    /// How many users the licence allows, which is `u32::MAX` for any number. `None` if the controller will not say.
    pub async fn licensed_users(&mut self) -> Result<Option<u32>> {
        let limits = unless_refused(self.pairs("Request&Type=System&SubType=LicenceLimits", "show its licence").await)?;
        Ok(limits.and_then(|limits| limits.get("WXNumUsers")?.parse().ok()))
    }

    /// The firmware's version, if the controller will say.
    pub async fn firmware(&mut self) -> Result<Option<String>> {
        let values = unless_refused(self.pairs("Request&Type=Health&SubType=Values", "show its version").await)?;
        Ok(values.and_then(|values| values.get("WXVersion").map(str::to_owned)))
    }

    /// What the controller's health list complains of.
    pub async fn health(&mut self) -> Result<Vec<String>> {
        let list = unless_refused(self.pairs("Request&Type=Health&SubType=List", "show its health").await)?;
        let is_message = |name: &str| name.strip_prefix("Health").is_some_and(crate::rules::is_digits);
        let messages =
            list.unwrap_or_default().0.into_iter().filter(|(name, message)| is_message(name) && !message.is_empty());
        Ok(messages.map(|pair| pair.1).collect())
    }

    /// The controller's whole database. It is never encrypted, though a refusal may be.
    pub async fn backup(&mut self) -> Result<bytes::Bytes> {
        const LONGEST_REFUSAL: usize = 1024;
        for _ in 0..2 {
            let body = self.call_raw("Request&Type=Backup", Size::Large).await?;
            match (body.len() <= LONGEST_REFUSAL).then(|| self.interpret(&body)) {
                Some(Ok(Reply::NoSession)) => {}
                Some(Ok(Reply::Nothing)) => return Err(self.passing("the backup is empty")),
                Some(Ok(Reply::Failed(failure))) => return Err(self.refused("make a backup", &failure)),
                _ => return Ok(body),
            }
        }
        Err(self.session_lost())
    }

    async fn pairs(&mut self, call: &str, purpose: &str) -> Result<Pairs> {
        Ok(Pairs::parse(&self.data(call, Size::Small, purpose).await?))
    }

    /// The body of a successful read, which is empty if there is nothing to return. A refusal is never taken for that.
    async fn data(&mut self, call: &str, size: Size, purpose: &str) -> Result<bytes::Bytes> {
        match self.request(call, size).await? {
            Reply::Data(data) => Ok(data),
            Reply::Nothing => Ok(bytes::Bytes::new()),
            Reply::NoSession => Err(self.session_lost()),
            Reply::Failed(failure) => Err(self.refused(purpose, &failure)),
        }
    }

    /// Only `OK` is success.
    async fn command(&mut self, call: &str, size: Size) -> Result<Answer> {
        match self.call(call, size).await? {
            Reply::Data(data) if reply::starts_with(&data, "OK") => Ok(Ok(())),
            Reply::Data(data) => Ok(Err(Failure::new(&data))),
            Reply::Nothing => Ok(Err(Failure::new(b"an empty reply"))),
            Reply::Failed(failure) => Ok(Err(failure)),
            Reply::NoSession => Err(self.session_lost()),
        }
    }

    fn refused(&self, purpose: &str, failure: &Failure) -> Error {
        let message = format!("the controller would not {purpose} (it said: {})", failure.text);
        if failure.code.is_some() && !failure.is_lasting() {
            return self.passing(message);
        }
        self.lasting(format!("{message}; check the firmware and the operator's role"))
    }

    fn session_lost(&self) -> Error {
        self.passing("the controller ended the session")
    }
}

/// `None` if the controller refused a call that the work can do without. A refused login fails the next call too.
pub(crate) fn unless_refused<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::Stop => {
            tracing::debug!(%error, "going on without an answer");
            Ok(None)
        }
        other => other.map(Some),
    }
}
