//! `demo`: the real engine, driven through a few days at an invented company.

mod staff;
mod stream;

use console::style;
use rosterflow_core::private_file::write_error;
use rosterflow_core::{Error, Result};
use rosterflow_engine::report::{Report, Status};
use rosterflow_engine::{Job, RunOptions, Store};
use rosterflow_sim_protege::{AccessLevels, Options, Simulator};
use tempfile::TempDir;
use tokio_util::sync::CancellationToken;

use self::staff::Person;
use super::App;
use super::simulate::cannot_start;
use crate::args::DemoArgs;
use crate::config::Needs;
use crate::render::report::{self, Lengths};

const PEOPLE: usize = 1000;
const STRANGERS: [u32; 3] = [1100, 1101, 1500];
const SINK: &str = "\
sinks:
  doors:
    type: protege
    endpoint: ENDPOINT
    username: admin
    password: admin
    fields:
      first_name: first_name
      last_name: last_name
      start_date: hire_date
      disabled: status <> 'Active'
      cards: [{ facility: 12, number: card }]
      access_levels: [{ level: access }]
";

pub async fn demo(app: &App, args: &DemoArgs) -> Result<Status> {
    let levels = [(20, "Offices"), (21, "Warehouse"), (22, "Laboratory")].map(|(id, name)| (id, name.to_owned()));
    let options =
        Options { access_levels: vec![AccessLevels(levels.into())], strangers: STRANGERS.into(), ..Options::default() };
    let folder = tempfile::Builder::new().prefix("rosterflow-demo-").tempdir();
    let folder = folder.map_err(|error| write_error(&std::env::temp_dir(), &error))?;
    let demo = Demo {
        app,
        store: Store::sqlite(folder.path().join("state.db")),
        folder,
        controller: Simulator::start(options).map_err(cannot_start)?,
        stop: crate::signals::quiet_stop_token()?,
    };
    if args.stream {
        stream::show(&demo).await?
    } else {
        demo.nightly().await?
    }
    let other = if args.stream { "" } else { " For a Kafka stream: rosterflow demo --stream" };
    app.print(&format!("\n{} For your own feed: rosterflow init staff.csv.{other}\n", style("That is all.").bold()))
}

struct Demo<'a> {
    app: &'a App,
    store: Store,
    folder: TempDir,
    controller: Simulator,
    stop: CancellationToken,
}

impl Demo<'_> {
    async fn nightly(&self) -> Result<()> {
        self.set_up("name: demo\nkey: employee_id\nsource: { type: csv, path: staff.csv }\n")?;
        let monday: Vec<Person> = (0..PEOPLE).map(Person::invented).collect();
        self.write("staff.csv", &staff::csv(&monday))?;
        self.step(&format!("1. Monday: the first load of {PEOPLE} invented people"), "run")?;
        self.show(&self.job().await?.run(&self.store, self.options()).await?, Status::Done)?;
        self.remark(&format!("That took {} posts to the controller.", self.controller.counters().tables.len()))?;
        let after_monday = self.controller.raw_users();

        let tuesday = staff::next_day(&monday);
        self.write("staff.csv", &staff::csv(&tuesday))?;
        self.step("2. Tuesday: a new export. What would it change?", "plan")?;
        self.show(&self.job().await?.plan(&self.store, self.options()).await?, Status::Rejects)?;
        self.step("3. That looks right, so apply it. The one bad row costs only itself", "run")?;
        let mut report = self.job().await?.run(&self.store, self.options()).await?;
        (report.rejects, report.rejects_file) = (Vec::new(), None);
        self.show(&report, Status::Rejects)?;

        self.write("staff.csv", &staff::csv(&tuesday[..PEOPLE / 4]))?;
        self.step("4. Wednesday: the export breaks off after a quarter. The guard stops the run", "run")?;
        let before = self.controller.raw_users();
        let mut report = self.job().await?.run(&self.store, self.options()).await?;
        report.sinks.values_mut().for_each(|sink| sink.highlights.clear());
        self.show(&report, Status::Guarded)?;
        self.confirm(self.controller.raw_users() == before, "Nothing was written.")?;

        self.step("5. HR says that Tuesday's export was wrong too. Take it back", "undo --yes")?;
        let options = RunOptions { list_changes: true, ..self.options() };
        self.show(&self.job().await?.undo(&self.store, None, options).await?, Status::Done)?;
        self.confirm(
            self.controller.raw_users() == after_monday,
            "The controller is byte for byte as it was on Monday.",
        )
    }

    fn set_up(&self, head: &str) -> Result<()> {
        let text = format!("version: 2\n{head}") + &SINK.replace("ENDPOINT", &self.controller.url());
        self.write("pipeline.yaml", &text)?;
        self.app.ui.print(&format!(
            "{}\nIt already holds {} users who are none of this pipeline's business. This is pipeline.yaml:\n\n{}",
            style("A simulated Protege WX door controller is running inside this program.").bold(),
            self.controller.user_count(),
            style(indented(&text)).dim(),
        ))
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        let path = self.folder.path().join(name);
        std::fs::write(&path, text).map_err(|error| write_error(&path, &error))
    }

    async fn job(&self) -> Result<Job> {
        self.app.build(&self.app.open(&self.folder.path().join("pipeline.yaml"))?, Needs::Everything).await
    }

    fn options(&self) -> RunOptions {
        RunOptions { stop: self.stop.clone(), ..RunOptions::default() }
    }

    fn step(&self, title: &str, command: &str) -> Result<()> {
        let command = style(format!("$ rosterflow {command}")).cyan();
        self.app.ui.print(&format!("\n{}\n\n    {command}\n", style(title).bold()))
    }

    fn show(&self, report: &Report, expected: Status) -> Result<()> {
        if report.status != expected {
            report::tell(&self.app.ui, report);
            return Err(Error::stop("the demo did not go as it should"));
        }
        let errors = report.sinks.values().filter_map(|sink| sink.error.as_deref());
        let errors = errors
            .flat_map(|error| crate::render::table::wrap(error, 96))
            .map(|line| format!("{}\n", style(line).red()));
        let text = report::text(report, Lengths::SHORT) + &errors.collect::<String>();
        self.app.ui.print(&indented(&text.replace(&format!("{}/", self.folder.path().display()), "")))
    }

    fn remark(&self, text: &str) -> Result<()> {
        self.app.ui.print(&format!("\n    {}\n", style(text).green()))
    }

    /// Says something only once it has been seen to be so.
    fn confirm(&self, holds: bool, claim: &str) -> Result<()> {
        if holds { self.remark(claim) } else { Err(Error::stop(format!("the demo expected this, in vain: {claim}"))) }
    }
}

fn indented(text: &str) -> String {
    text.lines().map(|line| if line.is_empty() { "\n".into() } else { format!("    {line}\n") }).collect()
}
