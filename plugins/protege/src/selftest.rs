//! `protege selftest`: tries what the sink assumes about a controller, on a few disabled users in an unused span.

use std::collections::BTreeMap;

use jiff::civil::datetime;
use rosterflow_core::config::Node;
use rosterflow_core::plugin::SinkContext;
use rosterflow_core::text::printable;
use rosterflow_core::{Error, Fields, Result, Value};
use serde::Serialize;

use crate::client::{Answer, Client, Duplicate, random};
use crate::fields::{self, CARD_LIST, Slot};
use crate::rules::{BUILT_IN, IdRange};
use crate::table::{User, element, tags};
use crate::target::Config;

/// It has no colon, so no pipeline takes these users for its own.
const MARK: &str = "rosterflow selftest";
const USERS: u32 = 3;

/// What cannot be tried without risk to the site, and what the sink does about it.
const UNTRIED: [(&str, &str); 6] = [
    ("A table is stored whole or not at all", "not tried; the sink reads each span again after any failure"),
    ("The built-in users are safe from a table", "not tried; the sink never spans records 41 to 43"),
    ("A table of 350 users fits in one call", "not tried; lower `batch_size` if large tables fail"),
    ("An expiry includes its last minute", "only a door can show this; a date is written as 23:59"),
    ("Refused logins lock the operator out", "not tried; the sink never repeats a refused password"),
    ("References, duplicates and the licence are checked on a bulk write", "not tried; the sink checks them itself"),
];

/// One thing that the sink assumes about a controller, and what the test showed.
#[derive(Clone, Debug, Serialize)]
pub struct Assumption {
    pub assumption: String,
    pub verdict: Verdict,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Held,
    Failed,
    Unknown,
}

/// Creates, reads, changes and deletes three disabled users with no access level. The caller must have asked for consent.
///
/// `options` is the node of a `protege` sink. It fails only if the test cannot start or cannot clean up.
pub async fn selftest(options: &Node, context: &SinkContext) -> Result<Vec<Assumption>> {
    let config = Config::new(options, context)?;
    let mut test = Test { client: Client::new(config.connection), found: Vec::new() };
    let outcome = test.run(config.id_range).await;
    test.client.close().await;
    UNTRIED.into_iter().for_each(|(assumption, detail)| test.note(assumption, Verdict::Unknown, detail));
    outcome.map(|()| test.found)
}

struct Test {
    client: Client,
    found: Vec<Assumption>,
}

impl Test {
    fn note(&mut self, assumption: &str, verdict: Verdict, detail: impl Into<String>) {
        self.found.push(Assumption { assumption: assumption.into(), verdict, detail: detail.into() });
    }

    fn check(&mut self, assumption: &str, held: bool, otherwise: impl Into<String>) -> bool {
        let (verdict, detail) = if held { (Verdict::Held, String::new()) } else { (Verdict::Failed, otherwise.into()) };
        self.note(assumption, verdict, detail);
        held
    }

    async fn run(&mut self, range: IdRange) -> Result<()> {
        let before = self.client.read_everyone().await?;
        self.note(
            "A bulk read gives every listed user, and then ends",
            Verdict::Held,
            format!("{} users", before.len()),
        );
        if self.client.licensed_users().await?.is_some_and(|limit| before.len() + USERS as usize > limit as usize) {
            return Err(Error::stop("the licence has no room for three test users; nothing was written"));
        }
        let first = unused_span(&before, range)?;
        if let Err(error) = self.experiment(first).await {
            self.note("The test runs to its end", Verdict::Failed, error.message());
        }
        self.clean_up(before).await.map_err(|error| {
            error.within(format!(
                "records {first} to {} may still hold disabled test users, to be deleted by hand",
                first + USERS - 1
            ))
        })
    }

    async fn experiment(&mut self, first: u32) -> Result<()> {
        let (pin, card) = self.unused_credentials().await?;
        let fields = sample(&pin, card);
        let user = test_user(first, &fields)?.with_texts(&[(tags::NAME2, "Second name")]);
        let answer = self.post(&[&user]).await?;
        self.check(
            "A table of one user is answered with OK",
            answer.is_ok(),
            answer.err().map(|failure| failure.text).unwrap_or_default(),
        );
        let read = self.read(first).await?;
        self.check(
            "A user with only a few fields is stored",
            read.is_some(),
            "it did not read back, so nothing more was tried",
        );
        let Some(read) = read else { return Ok(()) };
        self.compare_fields(&user, &read, &fields);
        self.try_text_calls(&read, &pin, card).await?;
        self.try_spans(first).await
    }

    fn compare_fields(&mut self, written: &User, read: &User, sample: &Fields) {
        let compared = fields::all().filter(|(field, _)| sample.contains_key(field.name) && !field.secret);
        let changed: Vec<&str> =
            compared.filter(|(_, slot)| read.get(*slot) != written.get(*slot)).map(|(field, _)| field.name).collect();
        self.check(
            "Texts, dates, cards and flags read back as written",
            changed.is_empty(),
            format!("not so: {}", changed.join(", ")),
        );
        self.check(
            "Custom field 5 keeps an ownership mark",
            read.text(tags::CUSTOM_FIELD_5) == MARK,
            "the sink cannot recognise its own users",
        );
        let areas = [fields::slot("user_area"), fields::slot("user_area_group")];
        let is_unset = areas.into_iter().flatten().all(|slot| read.get(slot).is_blank());
        self.check(
            "An area can be left unset",
            is_unset,
            "new users get an area; map `user_area` and `user_area_group` to harmless ones",
        );
        let hidden = if read.get(Slot::Pin).is_blank() { "they read back empty" } else { "they read back masked" };
        let detail = format!("{hidden}; the sink copes, but cannot change every field of a user with a PIN");
        self.check("A bulk read shows PINs", read.get(Slot::Pin) == written.get(Slot::Pin), detail);
        let has_empty_tables = element::find(read.body(), tags::LEVEL_TABLE).is_some();
        let detail = if has_empty_tables { "the controller adds them itself" } else { "they stay out" };
        self.note("Empty child tables may be left out", Verdict::Held, detail);
    }

    async fn try_text_calls(&mut self, user: &User, pin: &str, card: i64) -> Result<()> {
        let id = user.id();
        let name = self.client.read_text(id).await?.get("Name").map(str::to_owned);
        self.check(
            "NAME is the display name",
            name == Some(user.text(tags::NAME)),
            "it may be NAME2; a table sets both",
        );
        let shows_pin = self.client.has_pin(id).await?;
        self.check(
            "The text read shows that a user has a PIN",
            shows_pin,
            "a PIN that a bulk read hides would be lost in a rewrite",
        );
        let mut finds = true;
        for what in [Duplicate::Pin(pin), Duplicate::Card { facility: 1, number: card }] {
            finds &= self.client.is_taken(what, None).await? && !self.client.is_taken(what, Some(id)).await?;
        }
        self.check(
            "The duplicate check finds a PIN or card, except on the named user",
            finds,
            "set `compare_hidden_pins: false`",
        );

        let answer = self.client.write_text(id, &[("FirstName", "R&D = ë".into())]).await?;
        let expected = user.with_texts(&[(tags::FIRST_NAME, "R&D = ë")]);
        let read =
            self.read(id).await?.filter(|read| fields::all().all(|(_, slot)| read.get(slot) == expected.get(slot)));
        let keeps_pin = !finds || self.client.is_taken(Duplicate::Pin(pin), None).await?;
        let held = answer.is_ok() && read.is_some() && keeps_pin;
        self.check(
            "A text write changes only the fields that it names",
            held,
            "users with a hidden PIN cannot be changed safely",
        );
        Ok(())
    }

    async fn try_spans(&mut self, first: u32) -> Result<()> {
        let plain = (first..first + USERS).map(|id| test_user(id, &Fields::new())).collect::<Result<Vec<_>>>()?;
        let is_stored = self.post(&Vec::from_iter(&plain)).await?.is_ok() && self.read(first + 1).await?.is_some();
        if !self.check("A table of several users is stored", is_stored, "set `batch_size: 1`") {
            return Ok(());
        }
        let lost_card = self.read(first).await?.is_some_and(|user| user.get(Slot::List(&CARD_LIST)).is_blank());
        self.check(
            "A table replaces a user, and does not merge",
            lost_card,
            "what was left out stayed, so undo may not be exact",
        );
        let shows_none = !self.client.has_pin(first + 1).await?;
        self.check(
            "The text read shows that a user has no PIN",
            shows_none,
            "where PINs are hidden, every user is taken to have one",
        );
        let is_swept = self.post(&[&plain[0], &plain[2]]).await?.is_ok() && self.read(first + 1).await?.is_none();
        self.check(
            "A table deletes the users inside its span whom it does not hold",
            is_swept,
            "the user stayed, which does no harm",
        );
        let health = self.client.health().await?;
        let update = health.iter().find(|message| message.to_lowercase().contains("module update"));
        self.check(
            "A change of users needs no module update",
            update.is_none(),
            printable(update.map_or("", String::as_str)),
        );
        Ok(())
    }

    /// Deletes the test users, also those of an earlier test that was cut short.
    async fn clean_up(&mut self, mut before: BTreeMap<u32, User>) -> Result<()> {
        for user in self.client.read_everyone().await?.into_values().filter(is_test_user) {
            if let Err(failure) = self.client.delete_user(user.id()).await? {
                tracing::debug!(record = user.id(), reply = failure.text, "a test user was not deleted");
            }
        }
        let (left, others): (BTreeMap<_, _>, BTreeMap<_, _>) =
            self.client.read_everyone().await?.into_iter().partition(|entry| is_test_user(&entry.1));
        self.check(
            "A delete removes one user",
            left.is_empty(),
            format!("delete records {:?} by hand", Vec::from_iter(left.keys())),
        );
        before.retain(|_, user| !is_test_user(user));
        self.check(
            "Nobody else is touched",
            before == others,
            "other users differ; if no operator was at work, restore a backup",
        );
        Ok(())
    }

    /// Posts test users, unless someone else has turned up in their span.
    async fn post(&mut self, users: &[&User]) -> Result<Answer> {
        let (first, last) = (users[0].id(), users[users.len() - 1].id());
        let stored = self.client.read_users(first, USERS as usize).await?;
        if let Some(stranger) = stored.iter().find(|user| user.id() <= last && !is_test_user(user)) {
            return Err(Error::stop(format!("record {} has been taken meanwhile; run the test again", stranger.id())));
        }
        self.client.write_table(&Client::table_call(users.iter().copied())?).await
    }

    async fn read(&mut self, id: u32) -> Result<Option<User>> {
        Ok(self.client.read_users(id, 1).await?.into_iter().find(|user| user.id() == id))
    }

    async fn unused_credentials(&mut self) -> Result<(String, i64)> {
        for _ in 0..10 {
            let pin = format!("{:08}", u32::from_le_bytes(random()?) % 100_000_000);
            let number = i64::from(u16::from_le_bytes(random()?)) + 1;
            let card = Duplicate::Card { facility: 1, number };
            if !self.client.is_taken(Duplicate::Pin(&pin), None).await? && !self.client.is_taken(card, None).await? {
                return Ok((pin, number));
            }
        }
        Err(Error::stop("the duplicate check says that every PIN or card that was tried is taken"))
    }
}

/// The first of three unused IDs, after the last user in the range if there is room.
fn unused_span(stored: &BTreeMap<u32, User>, range: IdRange) -> Result<u32> {
    let after_users = stored.range(range.first..=range.last).rev().map(|entry| entry.0 + 1);
    let is_free = |id| range.contains(id) && !stored.contains_key(&id) && !BUILT_IN.contains(&id);
    let first = after_users.chain([range.first, BUILT_IN.end() + 1]).find(|&first| (first..first + USERS).all(is_free));
    first.ok_or_else(|| Error::stop("`id_range` has no three unused record IDs in a row; nothing was written"))
}

fn sample(pin: &str, card: i64) -> Fields {
    let card = Fields::from([
        ("facility".into(), 1.into()),
        ("number".into(), card.into()),
        (fields::DISABLED.into(), true.into()),
    ]);
    let values = [
        (fields::FIRST_NAME, "Zoë 𠮷".into()),
        (fields::DISPLAY_NAME, "Selftest".into()),
        (fields::PIN, Value::Secret(pin.into())),
        (fields::CARDS, Value::List(vec![Value::Entry(card)])),
        (fields::DISABLED, true.into()),
        ("start_date", Value::Time(datetime(2001, 2, 3, 0, 0, 0, 0))),
        ("expiry_date", Value::Time(datetime(2004, 5, 6, 23, 59, 0, 0))),
        ("user_area", Value::Null),
        ("user_area_group", Value::Null),
        ("custom_field_1", "32 characters fit in this field.".into()),
    ];
    values.into_iter().map(|(name, value)| (name.into(), value)).collect()
}

fn test_user(id: u32, fields: &Fields) -> Result<User> {
    let mut all = Fields::from([(fields::LAST_NAME.into(), MARK.into()), (fields::DISABLED.into(), true.into())]);
    all.extend(fields.clone());
    User::new(id, &all, tags::CUSTOM_FIELD_5, MARK)
}

/// By either of two fields, since it is not certain that the controller keeps both.
fn is_test_user(user: &User) -> bool {
    [tags::CUSTOM_FIELD_5, tags::LAST_NAME].into_iter().any(|tag| user.text(tag) == MARK)
}
