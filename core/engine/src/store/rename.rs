//! Carrying a pipeline's share of the store over to its new name.

use rosterflow_core::Result;
use rosterflow_core::database::Cell;

use super::Session;

/// Where both names know a person, the new one has the later word.
pub(crate) fn rename(session: &mut Session, from: &str, to: &str) -> Result<()> {
    if from == to || !has_run(session, from)? {
        return Ok(());
    }
    let names: [Cell; 2] = [from.into(), to.into()];
    session.execute(
        "DELETE FROM rosterflow_people WHERE pipeline = $1 AND (person, lane) IN \
         (SELECT person, lane FROM rosterflow_people WHERE pipeline = $2)",
        &names,
    )?;
    ["people", "queue", "journal", "runs"].into_iter().try_for_each(|table| {
        session.execute(&format!("UPDATE rosterflow_{table} SET pipeline = $2 WHERE pipeline = $1"), &names)
    })
}

/// The name under which a command that changes nothing finds the pipeline's people.
pub(crate) fn name_in_use(session: &mut Session, name: String, previous: Vec<String>) -> Result<String> {
    for name in std::iter::once(&name).chain(&previous) {
        let sql = "SELECT 1 FROM rosterflow_people WHERE pipeline = $1 LIMIT 1";
        if !session.query(sql, &[name.as_str().into()])?.is_empty() {
            return Ok(name.clone());
        }
    }
    Ok(name)
}

fn has_run(session: &mut Session, pipeline: &str) -> Result<bool> {
    Ok(!session.query("SELECT 1 FROM rosterflow_runs WHERE pipeline = $1 LIMIT 1", &[pipeline.into()])?.is_empty())
}
