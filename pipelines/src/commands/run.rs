//! `plan` and `run`.

use std::sync::Arc;
use std::time::Duration;

use rosterflow_core::{Error, Result};
use rosterflow_engine::report::{Report, RowCounts, Status, Warning};
use rosterflow_engine::{Job, Observer, Pipeline, RunOptions};

use super::{App, state};
use crate::args::{PeopleArgs, PlanArgs, ReportArgs, RunArgs};
use crate::config::{Needs, PipelineFile};
use crate::metrics::Metrics;
use crate::render::html::Page;
use crate::render::progress::Progress;
use crate::render::report::{self, Lengths};
use crate::{plan_file, signals};

pub async fn plan(app: &App, args: &PlanArgs) -> Result<Status> {
    let file = app.open(&args.file.pipeline)?;
    let job = with_overrides(app.build(&file, Needs::Everything).await?, &args.report, &args.people);
    let pipeline = &job.pipeline;
    file.check_flags(args.report.html.iter().chain(&args.out))?;
    if args.out.is_some() {
        refuse_stream(pipeline)?;
    }
    let reporter = Reporter::new(app, &args.report, args.file.json)?;
    let watchers = Watchers::new(app, pipeline);
    let options = RunOptions {
        fingerprint: args.out.is_some(),
        allow_mass_change: args.allow_mass_change,
        ..watchers.options(app, &args.report)?
    };
    let report = watchers.finish(job.plan(&state::open(&file.state())?, options).await)?;
    if let Some(path) = args.out.as_ref().filter(|_| report.status != Status::Failed) {
        plan_file::save(path, &file, &report)?;
        let (pipeline, path) = (args.file.pipeline.display(), path.display());
        app.ui.note(&format!("saved the plan; `rosterflow run {pipeline} --plan {path}` applies exactly this"));
    }
    reporter.show(&report)
}

pub async fn run(app: &App, args: &RunArgs) -> Result<Status> {
    let file = app.open(&args.file.pipeline)?;
    let job = with_overrides(app.build(&file, Needs::Everything).await?, &args.report, &args.people);
    let pipeline = &job.pipeline;
    file.check_flags(&args.report.html)?;
    let reviewed = args
        .plan
        .as_ref()
        .map(|path| refuse_stream(pipeline).and_then(|()| plan_file::load(path, &file)))
        .transpose()?;
    let reporter = Reporter { aside: file.writes_to_stdout(), ..Reporter::new(app, &args.report, args.file.json)? };
    let watchers = Watchers::new(app, pipeline).with_metrics(app, &file, pipeline).await?;
    let options = RunOptions {
        reviewed,
        until_idle: args.until_idle,
        allow_mass_change: args.allow_mass_change,
        ..watchers.options(app, &args.report)?
    };
    if pipeline.source.source.is_endless() && !args.until_idle && args.people.only.is_empty() {
        app.ui.note(&format!("{} follows its stream until it is stopped with Ctrl-C or SIGTERM", file.name()));
    }
    reporter.show(&watchers.finish(job.run(&state::open(&file.state())?, options).await)?)
}

fn with_overrides(mut job: Job, report: &ReportArgs, people: &PeopleArgs) -> Job {
    let keys = |keys: &[String]| keys.iter().map(|key| key.trim().to_owned()).collect();
    (job.overrides.only, job.overrides.lift) = (keys(&people.only), keys(&people.lift));
    job.overrides.strict = report.strict;
    job
}

fn refuse_stream(pipeline: &Pipeline) -> Result<()> {
    match pipeline.source.source.is_endless() {
        true => Err(Error::config(
            "a stream goes on changing, so its plan cannot be saved and applied; leave out --out and --plan",
        )),
        false => Ok(()),
    }
}

/// Gives a report in the forms that were asked for.
pub struct Reporter<'a> {
    app: &'a App,
    args: &'a ReportArgs,
    json: bool,
    /// The text goes to standard error.
    aside: bool,
    page: Option<Page<'a>>,
}

impl<'a> Reporter<'a> {
    pub fn new(app: &'a App, args: &'a ReportArgs, json: bool) -> Result<Self> {
        Ok(Self { app, args, json, aside: false, page: args.html.as_deref().map(Page::create).transpose()? })
    }

    /// A page that cannot be written fails the command, but does not hide what the run did.
    pub fn show(self, report: &Report) -> Result<Status> {
        let ui = &self.app.ui;
        let page = self.page.map(|page| page.write_report(report));
        let text = || report::text(report, Lengths::new(self.args.all));
        match (self.json, self.aside) {
            (true, _) => ui.print_json(report)?,
            (false, false) => ui.print(&text())?,
            (false, true) if ui.logs_json() => ui.note(&text()),
            (false, true) => ui.write_aside(&text()),
        }
        report::tell(ui, report);
        match page.zip(self.args.html.as_ref()) {
            Some((Ok(()), path)) => ui.note(&format!("the report is in {}", path.display())),
            Some((Err(error), _)) => {
                ui.error(error.message());
                return Ok(report.status.max(Status::Failed));
            }
            None => {}
        }
        Ok(report.status)
    }
}

/// The progress bars and the metrics, either of which may be off.
#[derive(Clone)]
pub struct Watchers {
    progress: Option<Arc<Progress>>,
    metrics: Option<Arc<Metrics>>,
}

impl Watchers {
    pub fn new(app: &App, pipeline: &Pipeline) -> Self {
        Self { progress: Progress::new(&app.ui, pipeline.source.source.is_endless()).map(Arc::new), metrics: None }
    }

    async fn with_metrics(self, app: &App, file: &PipelineFile, pipeline: &Pipeline) -> Result<Self> {
        let Some(address) = file.metrics_address() else { return Ok(self) };
        let names = pipeline.sinks.iter().flat_map(|sink| {
            let name = &sink.name.value;
            sink.sites.iter().map(move |site| site.name.as_ref().map_or(name.clone(), |site| format!("{name}/{site}")))
        });
        let metrics = Arc::new(Metrics::new(pipeline.source.source.is_endless(), names));
        app.ui.note(&format!("serving metrics at http://{}/metrics", metrics.clone().serve(address).await?));
        Ok(Self { metrics: Some(metrics), ..self })
    }

    /// From here on, a signal asks the work to stop instead of ending the program.
    pub fn options(&self, app: &App, args: &ReportArgs) -> Result<RunOptions> {
        Ok(RunOptions {
            list_changes: args.all || args.html.is_some(),
            stop: signals::stop_token(&app.ui)?,
            ..self.watching()
        })
    }

    pub fn watching(&self) -> RunOptions {
        let is_watched = self.progress.is_some() || self.metrics.is_some();
        RunOptions {
            observer: is_watched.then(|| Arc::new(self.clone()) as _),
            meter: self.metrics.clone().map(|metrics| metrics as _),
            ..RunOptions::default()
        }
    }

    /// Clears the screen for the outcome.
    pub fn finish<T>(&self, outcome: T) -> T {
        self.progress.iter().for_each(|progress| progress.clear());
        outcome
    }

    fn each(&self, tell: impl Fn(&dyn Observer)) {
        self.progress.iter().for_each(|progress| tell(progress.as_ref()));
        self.metrics.iter().for_each(|metrics| tell(metrics.as_ref()));
    }
}

impl Observer for Watchers {
    fn reading(&self, rows: u64, expected: Option<u64>) {
        self.each(|watcher| watcher.reading(rows, expected));
    }

    fn planning(&self, sink: &str) {
        self.each(|watcher| watcher.planning(sink));
    }

    fn writing(&self, sink: &str, done: u64, total: u64) {
        self.each(|watcher| watcher.writing(sink, done, total));
    }

    fn rows(&self, sink: &str, rows: RowCounts) {
        self.each(|watcher| watcher.rows(sink, rows));
    }

    fn wrote(&self, sink: &str, time: Duration) {
        self.each(|watcher| watcher.wrote(sink, time));
    }

    fn delivered(&self, sink: &str, delay: Duration) {
        self.each(|watcher| watcher.delivered(sink, delay));
    }

    fn guard(&self, sink: &str, tripped: bool) {
        self.each(|watcher| watcher.guard(sink, tripped));
    }

    fn warning(&self, warning: &Warning) {
        self.each(|watcher| watcher.warning(warning));
    }

    fn reachable(&self, sink: &str, reachable: bool) {
        self.each(|watcher| watcher.reachable(sink, reachable));
    }
}
