//! `/metrics` in Prometheus's text format, `/healthz` and `/readyz`.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::routing::get;
use parking_lot::Mutex;
use rosterflow_core::plugin::Meter;
use rosterflow_core::{Error, Result};
use rosterflow_engine::Observer;
use rosterflow_engine::report::{RowCounts, Warning, WarningCode};

const BUCKETS: [f64; 14] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0, 300.0, 3600.0];

/// What a run has done so far.
pub struct Metrics(Mutex<Figures>);

#[derive(Default)]
struct Figures {
    read: u64,
    lag: u64,
    connected: bool,
    sinks: BTreeMap<String, SinkFigures>,
    warnings: BTreeMap<WarningCode, u64>,
}

#[derive(Default)]
struct SinkFigures {
    rows: RowCounts,
    writes: Histogram,
    delays: Histogram,
    guarded: bool,
    unreachable: bool,
}

#[derive(Default)]
struct Histogram {
    at_most: [u64; BUCKETS.len()],
    count: u64,
    seconds: f64,
}

impl Histogram {
    fn add(&mut self, time: Duration) {
        let seconds = time.as_secs_f64();
        self.at_most.iter_mut().zip(BUCKETS).for_each(|(count, bound)| *count += u64::from(seconds <= bound));
        self.count += 1;
        self.seconds += seconds;
    }

    /// Each sample as what follows the metric's name.
    fn samples(&self, sink: &str) -> Vec<String> {
        let bounds = BUCKETS.iter().map(f64::to_string).chain(["+Inf".to_owned()]);
        let counts = self.at_most.iter().chain([&self.count]);
        let buckets = bounds.zip(counts).map(|(bound, count)| format!("_bucket{{{sink},le=\"{bound}\"}} {count}"));
        buckets
            .chain([format!("_sum{{{sink}}} {}", self.seconds), format!("_count{{{sink}}} {}", self.count)])
            .collect()
    }
}

impl Metrics {
    /// A stream counts as connected only once it says so. The named sinks are listed from the start.
    pub fn new(endless: bool, sinks: impl IntoIterator<Item = String>) -> Self {
        let sinks = sinks.into_iter().map(|name| (name, SinkFigures::default())).collect();
        Self(Mutex::new(Figures { connected: !endless, sinks, ..Figures::default() }))
    }

    /// Serves until the runtime ends, and returns the address in use.
    pub async fn serve(self: Arc<Self>, address: SocketAddr) -> Result<SocketAddr> {
        let failed =
            |error| Error::stop(format!("cannot serve metrics on {address}: {error}; change `metrics.listen`"));
        let listener = tokio::net::TcpListener::bind(address).await.map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        let text = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
        let routes = axum::Router::new()
            .route("/metrics", get(async move |State(metrics): State<Arc<Self>>| (text, metrics.0.lock().exposition())))
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(async |State(metrics): State<Arc<Self>>| metrics.0.lock().readiness()));
        tokio::spawn(axum::serve(listener, routes.with_state(self)).into_future());
        Ok(address)
    }

    fn sink(&self, name: &str, change: impl FnOnce(&mut SinkFigures)) {
        let sinks = &mut self.0.lock().sinks;
        match sinks.get_mut(name) {
            Some(figures) => change(figures),
            None => change(sinks.entry(name.to_owned()).or_default()),
        }
    }
}

impl Figures {
    /// A fleet's dead site does not count: its events are queued, and the worker goes on.
    fn readiness(&self) -> (StatusCode, String) {
        let of_sinks = self.sinks.iter().filter_map(|(name, sink)| match sink {
            SinkFigures { guarded: true, .. } => Some(format!("{name} is stopped by the guard\n")),
            SinkFigures { unreachable: true, .. } if !name.contains('/') => Some(format!("{name} cannot be reached\n")),
            _ => None,
        });
        let troubles: String =
            (!self.connected).then(|| "the source is not connected\n".to_owned()).into_iter().chain(of_sinks).collect();
        if troubles.is_empty() {
            (StatusCode::OK, "ready\n".into())
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, troubles)
        }
    }

    fn exposition(&self) -> String {
        let one = |value: u64| vec![format!(" {value}")];
        let each = |samples: fn(&SinkFigures, &str) -> Vec<String>| -> Vec<String> {
            let escaped = |name: &str| name.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
            self.sinks.iter().flat_map(|(name, sink)| samples(sink, &format!("sink=\"{}\"", escaped(name)))).collect()
        };
        let raised =
            |code: &WarningCode| format!("{{code=\"{}\"}} {}", code.name(), self.warnings.get(code).unwrap_or(&0));
        let families = [
            ("warnings_total", "counter", "Warnings by their code.", WarningCode::ALL.iter().map(raised).collect()),
            ("rows_read_total", "counter", "Rows read from the source.", one(self.read)),
            ("rows_total", "counter", "Rows by their outcome at each sink.", each(outcomes)),
            ("source_lag_messages", "gauge", "Messages behind those that were acknowledged.", one(self.lag)),
            (
                "source_connected",
                "gauge",
                "1 while the source is connected and in its group.",
                one(self.connected.into()),
            ),
            (
                "write_duration_seconds",
                "histogram",
                "The time for one round's writes.",
                each(|sink, label| sink.writes.samples(label)),
            ),
            (
                "event_delay_seconds",
                "histogram",
                "From an event to its confirmed write.",
                each(|sink, label| sink.delays.samples(label)),
            ),
            (
                "guard_tripped",
                "gauge",
                "1 while the guard stops a sink.",
                each(|sink, label| flag(label, sink.guarded)),
            ),
            (
                "sink_reachable",
                "gauge",
                "0 if the last try to reach a sink failed.",
                each(|sink, label| flag(label, !sink.unreachable)),
            ),
        ];
        let family = |(name, kind, help, samples): (&str, &str, &str, Vec<String>)| {
            let samples: String = samples.iter().map(|sample| format!("rosterflow_{name}{sample}\n")).collect();
            format!("# HELP rosterflow_{name} {help}\n# TYPE rosterflow_{name} {kind}\n{samples}")
        };
        families.map(family).concat()
    }
}

fn flag(label: &str, value: bool) -> Vec<String> {
    vec![format!("{{{label}}} {}", u8::from(value))]
}

fn outcomes(sink: &SinkFigures, label: &str) -> Vec<String> {
    let RowCounts { applied, unchanged, filtered, superseded, rejected, .. } = sink.rows;
    let counts = [
        ("applied", applied),
        ("unchanged", unchanged),
        ("filtered", filtered),
        ("superseded", superseded),
        ("rejected", rejected),
    ];
    counts.map(|(outcome, count)| format!("{{{label},outcome=\"{outcome}\"}} {count}")).into()
}

impl Observer for Metrics {
    fn reading(&self, rows: u64, _: Option<u64>) {
        self.0.lock().read = rows;
    }

    fn rows(&self, sink: &str, rows: RowCounts) {
        self.sink(sink, |figures| figures.rows += rows);
    }

    fn wrote(&self, sink: &str, time: Duration) {
        self.sink(sink, |figures| figures.writes.add(time));
    }

    fn delivered(&self, sink: &str, delay: Duration) {
        self.sink(sink, |figures| figures.delays.add(delay));
    }

    fn guard(&self, sink: &str, tripped: bool) {
        self.sink(sink, |figures| figures.guarded = tripped);
    }

    fn warning(&self, warning: &Warning) {
        *self.0.lock().warnings.entry(warning.code).or_default() += 1;
    }

    fn reachable(&self, sink: &str, reachable: bool) {
        self.sink(sink, |figures| figures.unreachable = !reachable);
    }
}

impl Meter for Metrics {
    fn lag(&self, messages: u64) {
        self.0.lock().lag = messages;
    }

    fn connected(&self, connected: bool) {
        self.0.lock().connected = connected;
    }
}
