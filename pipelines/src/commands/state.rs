//! Opening the state store, and `state copy`.

use std::path::Path;

use rosterflow_core::text::count;
use rosterflow_core::{Error, Result};
use rosterflow_engine::Store;
use rosterflow_engine::report::Status;
use serde_json::json;

use super::App;
use crate::args::CopyArgs;
use crate::config::State;

/// The store connects when it is first used.
pub fn open(state: &State) -> Result<Store> {
    match state {
        State::File(path) => Ok(Store::sqlite(path)),
        State::Postgres(url) => rosterflow_postgres::connector(url.expose()).map(Store::on_server),
    }
}

pub async fn copy(app: &App, args: &CopyArgs) -> Result<Status> {
    let is_pipeline = |path: &Path| path.extension().is_some_and(|ending| ending == "yaml" || ending == "yml");
    let state_of = |path: &Path| app.open(path).and_then(|file| file.check_own_keys().map(|()| file.state()));
    let from = if is_pipeline(&args.from) { state_of(&args.from)? } else { State::File(args.from.clone()) };
    let to = match args.to.parse().map_err(Error::config)? {
        State::File(path) if is_pipeline(&path) => state_of(&path)?,
        other => other,
    };
    let (State::File(_), State::Postgres(_)) = (&from, &to) else {
        return Err(Error::config(
            "give the SQLite file first, then a postgres:// URL or a pipeline file whose `state:` is one",
        ));
    };
    let (from, to) = (open(&from)?, open(&to)?);
    let rows = from.copy_into(&to).await?;
    let (from, to) = (from.describe(), to.describe());
    if args.json {
        return app
            .ui
            .print_json(&json!({ "status": Status::Done, "from": from, "to": to, "rows": rows }))
            .map(|()| Status::Done);
    }
    app.print(&format!(
        "Copied {} from {from} to {to}.\nSet `state:` to that database before the next run.\n",
        count(rows, "row", "rows")
    ))
}
