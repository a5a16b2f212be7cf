//! A program with every `rosterflow` command and one more sink, `badges`, which keeps a JSON file per account.

use std::path::PathBuf;
use std::process::ExitCode;

use async_trait::async_trait;
use rosterflow::rosterflow_core::plugin::{
    Action, Attempt, Candidate, Change, Destination, Finding, Ledger, Plugin, Sink, SinkPlugin, Stored, Survey, Target,
    options_of,
};
use rosterflow::rosterflow_core::{Error, Field, FieldType, Result, Role, Value};
use serde_json::{Value as Json, json};

const FIELDS: &[Field] = &[
    Field::new("login", FieldType::Text, "Letters and digits. It names the file, and cannot change.").required(),
    Field::new("name", FieldType::Text, "The name on the badge."),
    Field::new("disabled", FieldType::Boolean, "True turns the badge off.").with_role(Role::Disabled),
];

/// Keeps a folder of badges.
#[derive(Clone, serde::Deserialize, schemars::JsonSchema)]
struct Badges {
    /// The folder.
    path: PathBuf,
    #[serde(skip)]
    pipeline: String,
}

impl Badges {
    fn load(&self, login: &str) -> Result<Json> {
        let bytes = std::fs::read(self.path.join(login)).map_err(|error| self.failed(error))?;
        serde_json::from_slice(&bytes).map_err(|error| Error::stop(format!("badge {login} is damaged: {error}")))
    }

    /// The badge as the engine sees it, if it bears this pipeline's mark.
    fn owned(&self, login: &str, badge: &Json) -> Option<Stored> {
        let identity = badge["key"].as_str().filter(|_| badge["pipeline"] == self.pipeline)?.into();
        let (name, disabled) = (badge["name"].as_str().into(), badge["disabled"].as_bool().unwrap_or(false).into());
        let fields = [("login".into(), login.into()), ("name".into(), name), ("disabled".into(), disabled)].into();
        Some(Stored { identity, id: login.into(), fields, image: String::new() })
    }

    fn write(&self, login: &str, change: &Change) -> Result<Option<Stored>> {
        let (path, draft) = (self.path.join(login), self.path.join(".draft"));
        let mut badge = match change.action {
            Action::Delete => return std::fs::remove_file(path).map(|()| None).map_err(|error| self.failed(error)),
            Action::Create if path.exists() => return Err(Error::reject("login", "another badge has this login")),
            Action::Create => json!({ "pipeline": self.pipeline, "key": change.identity }),
            Action::Update => self.load(login)?,
        };
        change.set.iter().for_each(|(field, value)| badge[&**field] = value.to_json());
        let saved = std::fs::write(&draft, badge.to_string()).and_then(|()| std::fs::rename(draft, path));
        saved.map(|()| self.owned(login, &badge)).map_err(|error| self.failed(error))
    }

    fn failed(&self, error: std::io::Error) -> Error {
        Error::retry(format!("cannot use the folder {}: {error}", self.path.display()))
    }
}

#[async_trait]
impl Target for Badges {
    fn address(&self) -> String {
        self.path.display().to_string()
    }

    async fn probe(&mut self) -> Result<Vec<Finding>> {
        self.path.read_dir().map(|_| Vec::new()).map_err(|error| self.failed(error))
    }

    async fn read(&mut self, _: Survey<'_>) -> Result<Vec<Stored>> {
        let files = self
            .path
            .read_dir()
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .map_err(|error| self.failed(error))?;
        let logins =
            files.iter().filter_map(|file| file.file_name().into_string().ok()).filter(|name| !name.starts_with('.'));
        logins.filter_map(|login| self.load(&login).map(|badge| self.owned(&login, &badge)).transpose()).collect()
    }

    async fn resolve(&mut self, Candidate { wanted, stored, .. }: &mut Candidate) -> Result<()> {
        let text = |field| wanted.get(field).and_then(Value::as_text);
        let fits = |login: &str| {
            login.chars().all(|c| c.is_ascii_alphanumeric()) && stored.iter().all(|badge| badge.id == login)
        };
        match (text("login"), text("name")) {
            (Some(login), _) if !fits(login) => {
                Err(Error::reject("login", "it has changed, or is not letters and digits"))
            }
            (_, Some(name)) if name.contains(char::is_control) => Err(Error::reject("name", "it cannot be printed")),
            _ => Ok(()),
        }
    }

    async fn apply(&mut self, changes: &[Change], ledger: &dyn Ledger) -> Result<()> {
        for (index, change) in changes.iter().enumerate() {
            ledger.before(vec![Attempt::as_planned(index, change)]).await?;
            match self.write(change.after("login").and_then(Value::as_text).unwrap_or_default(), change) {
                Err(refusal) if refusal.field().is_some() => ledger.refused(index, refusal.into()),
                outcome => ledger.done(index, outcome?),
            }
        }
        Ok(())
    }
}

impl Sink for Badges {
    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Target(Box::new(self.clone())))
    }
}

fn main() -> ExitCode {
    let mut registry = rosterflow::registry();
    registry.add_sink(SinkPlugin {
        about: Plugin { name: "badges", summary: "Keeps a folder of badges.", options: options_of::<Badges> },
        fields: FIELDS,
        build: |node, context| {
            let path = context.pipeline.path(node.parse::<Badges>()?.path);
            Ok(Box::new(Badges { path, pipeline: context.pipeline.pipeline.clone() }))
        },
    });
    rosterflow::main(registry)
}
