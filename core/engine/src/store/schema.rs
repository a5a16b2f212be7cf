//! The store's tables and their version.

use std::time::Duration;

use rosterflow_core::database::Spellings;
use rosterflow_core::{Error, Result};

use super::Session;
use crate::rules::diff::Salt;

pub(super) const SETTINGS: &str = "rosterflow_settings";
pub(super) const MIGRATION_LOCK: &str = "migration";

/// Entry n takes a store from version n to n + 1. A released entry never changes. Times are milliseconds since 1970.
const MIGRATIONS: &[&str] = &[
    "
    CREATE TABLE rosterflow_settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE rosterflow_runs (
        seq {serial}, pipeline TEXT NOT NULL, run TEXT NOT NULL UNIQUE, started BIGINT NOT NULL, record TEXT NOT NULL);
    CREATE TABLE rosterflow_people (
        pipeline {key} NOT NULL, person {key} NOT NULL, lane {key} NOT NULL, gone_since BIGINT, memory TEXT NOT NULL,
        PRIMARY KEY (person, pipeline, lane)) {often_updated};
    CREATE INDEX rosterflow_people_by_lane ON rosterflow_people (lane, pipeline);
    CREATE TABLE rosterflow_journal (
        seq {serial}, pipeline TEXT NOT NULL, lane TEXT NOT NULL, run TEXT NOT NULL, page BIGINT NOT NULL,
        address TEXT NOT NULL, at BIGINT NOT NULL, lines BIGINT NOT NULL, alarms BIGINT NOT NULL,
        headings TEXT NOT NULL, entries TEXT NOT NULL);
    CREATE INDEX rosterflow_journal_by_run ON rosterflow_journal (run, seq);
    CREATE INDEX rosterflow_journal_by_address ON rosterflow_journal (address, seq);
    CREATE INDEX rosterflow_journal_alarms ON rosterflow_journal (pipeline, lane, at) WHERE alarms > 0;
    CREATE TABLE rosterflow_outcomes (
        seq {serial}, run TEXT NOT NULL, page BIGINT NOT NULL, refusals BIGINT NOT NULL, outcomes TEXT NOT NULL);
    CREATE INDEX rosterflow_outcomes_by_page ON rosterflow_outcomes (run, page);
    CREATE TABLE rosterflow_queue (
        seq {serial}, pipeline {key} NOT NULL, lane {key} NOT NULL, person {key} NOT NULL, event TEXT NOT NULL);
    CREATE INDEX rosterflow_queue_by_lane ON rosterflow_queue (pipeline, lane, seq);
    CREATE INDEX rosterflow_queue_by_person ON rosterflow_queue (person);
",
    // Version 2 has the same tables. Its journal may hold pages of columns, which version 1 would take for damage.
    "",
];
/// The oldest version that can be read as it is, so that a command which changes nothing need not migrate it.
const OLDEST_READABLE: usize = 1;

/// Brings the store to the current version, or refuses one that is newer.
pub(super) fn prepare(session: &mut Session, read_only: bool) -> Result<()> {
    if version(session)? < if read_only { OLDEST_READABLE } else { MIGRATIONS.len() } {
        while !session.try_lock(MIGRATION_LOCK)? {
            std::thread::sleep(Duration::from_millis(20));
        }
        session.transaction(migrate)?;
        session.unlock(MIGRATION_LOCK)?;
    }
    session.salt = Salt(setting(session, "salt")?);
    Ok(())
}

fn migrate(session: &mut Session) -> Result<()> {
    // Read again: another worker may have migrated while this one waited for the lock.
    let found = version(session)?;
    let Spellings { serial_key, key_text, often_updated } = session.database.spellings();
    for script in MIGRATIONS[found..].iter().filter(|script| !script.is_empty()) {
        let script = script.replace("{serial}", serial_key).replace("{key}", key_text);
        session.database.script(&script.replace("{often_updated}", often_updated))?;
    }
    if found == 0 {
        let mut salt = [0; 16];
        getrandom::fill(&mut salt).map_err(|error| Error::stop(format!("no random numbers are available: {error}")))?;
        set(session, "salt", hex::encode(salt))?;
    }
    set(session, "format_version", MIGRATIONS.len().to_string())
}

fn version(session: &mut Session) -> Result<usize> {
    if !session.database.has_table(SETTINGS)? {
        return Ok(0);
    }
    let found = setting(session, "format_version")?;
    found.parse().ok().filter(|version| *version <= MIGRATIONS.len()).ok_or_else(|| {
        Error::stop(format!(
            "it has format version {found}, and this rosterflow reads up to version {}; it was written by a newer \
             release, so upgrade rosterflow",
            MIGRATIONS.len()
        ))
    })
}

fn setting(session: &mut Session, name: &str) -> Result<String> {
    get(session, name)?.ok_or_else(|| Error::stop(format!("it is damaged: it has no `{name}`")))
}

pub(super) fn get(session: &mut Session, name: &str) -> Result<Option<String>> {
    let mut rows = session.query("SELECT value FROM rosterflow_settings WHERE name = $1", &[name.into()])?;
    Ok(rows.first_mut().map(|row| row.text()))
}

pub(super) fn set(session: &mut Session, name: &str, value: String) -> Result<()> {
    let replace = "ON CONFLICT (name) DO UPDATE SET value = excluded.value";
    session.insert("rosterflow_settings (name, value)", replace, &[vec![name.into(), value.into()]])
}
