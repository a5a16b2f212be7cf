//! An endless source and a sink that stalls, joined by the real engine.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use futures::StreamExt;
use jiff::tz::TimeZone;
use rosterflow_core::Result;
use rosterflow_core::config::Sql;
use rosterflow_core::plugin::{
    Destination, Dialect, Expression, Feed, Leavers, Output, Reading, Selection, Sink, Source,
};
use rosterflow_core::stream::{Batch, Checkpoint, Fault, Item, ItemStream, Origin, Origins, Reject, channel};
use rosterflow_engine::report::Status;
use rosterflow_engine::{Pipeline, RunOptions, Settings, SinkSpec, Site, SourceSpec, Store};
use tokio::sync::Semaphore;

const BATCH_ROWS: u64 = 1000;
const CHANNEL_BYTES: usize = 256 << 10;

#[derive(Clone)]
struct Rig(Arc<Counters>);

struct Counters {
    produced: AtomicU64,
    acknowledged: AtomicU64,
    written: AtomicU64,
    /// One permit lets the sink commit one round.
    commits: Semaphore,
}

fn records(first: u64) -> RecordBatch {
    let ids: ArrayRef = Arc::new(Int64Array::from_iter_values((first..first + BATCH_ROWS).map(|id| id as i64)));
    RecordBatch::try_from_iter_with_nullable([("id", ids, true)]).unwrap()
}

#[async_trait]
impl Source for Rig {
    fn is_endless(&self) -> bool {
        true
    }

    async fn schema(&mut self) -> Result<SchemaRef> {
        Ok(records(0).schema())
    }

    async fn read(self: Box<Self>, _: Reading) -> Result<ItemStream> {
        let (sender, receiver) = channel(CHANNEL_BYTES);
        tokio::spawn(async move {
            loop {
                let first = self.0.produced.fetch_add(BATCH_ROWS, SeqCst);
                let rows = Item::Rows(Batch::new(records(first), Origins::Rows { file: "endless".into(), first }));
                for item in [rows, Item::Checkpoint(self.clone())] {
                    let bytes = item.bytes();
                    if !sender.send(Ok(item), bytes).await {
                        return;
                    }
                }
            }
        });
        Ok(receiver.boxed())
    }
}

#[async_trait]
impl Checkpoint for Rig {
    fn is_current(&self) -> bool {
        true
    }

    async fn acknowledge(self: Box<Self>, _: &[Reject]) -> Result<()> {
        self.0.acknowledged.fetch_add(BATCH_ROWS, SeqCst);
        Ok(())
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

impl Sink for Rig {
    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Output(Box::new(self.clone())))
    }
}

#[async_trait]
impl Output for Rig {
    async fn start(&mut self, _: SchemaRef) -> Result<()> {
        Ok(())
    }

    async fn write(&mut self, rows: Selection) -> Result<()> {
        self.0.written.fetch_add(rows.rows.len() as u64, SeqCst);
        Ok(())
    }

    async fn commit(&mut self) -> Result<Vec<(Origin, Fault)>> {
        self.0.commits.acquire().await.unwrap().forget();
        Ok(Vec::new())
    }
}

impl Dialect for Rig {
    fn compile(&self, sql: &Sql, _: &SchemaRef, _: &TimeZone) -> Result<Arc<dyn Expression>> {
        Err(sql.error("this pipeline has no expressions"))
    }
}

impl Rig {
    fn pipeline(&self, folder: &std::path::Path) -> Pipeline {
        let sites = vec![Site { name: None, zone: TimeZone::UTC, sink: Arc::new(self.clone()) }];
        let (name, leavers) = ("stalled".into(), Leavers::Disable);
        Pipeline {
            settings: Settings {
                feed: Feed::Changes,
                work_folder: folder.into(),
                ..Settings::new("endless", "id".into())
            },
            source: SourceSpec { source: Box::new(self.clone()), columns: None, delete_when: None },
            transforms: Vec::new(),
            sinks: vec![SinkSpec {
                name,
                declared: &[],
                fields: None,
                filter: None,
                leavers,
                route: None,
                parallel: 1,
                sites,
            }],
            dialect: Arc::new(self.clone()),
        }
    }

    /// Waits until the sink has been given more than `written` rows, then until the source stands still.
    async fn stall_after(&self, written: u64) -> u64 {
        while self.0.written.load(SeqCst) <= written {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        loop {
            let produced = self.0.produced.load(SeqCst);
            // The runtime has one thread, so a source that could go on would do so during this wait.
            tokio::time::sleep(Duration::from_millis(50)).await;
            let waiting = produced - self.0.written.load(SeqCst);
            assert!(waiting * 8 <= (CHANNEL_BYTES + 16_000) as u64, "{waiting} rows wait behind a stalled sink");
            if self.0.produced.load(SeqCst) == produced {
                return produced;
            }
        }
    }
}

#[tokio::test]
async fn an_endless_source_pauses_while_its_sink_is_stalled_and_resumes_with_it() {
    let (produced, acknowledged, written) = Default::default();
    let rig = Rig(Arc::new(Counters { produced, acknowledged, written, commits: Semaphore::new(0) }));
    let folder = tempfile::tempdir().unwrap();
    let (store, options) = (Store::sqlite(folder.path().join("state.db")), RunOptions::default());
    let stop = options.stop.clone();

    let watch = async {
        let paused_at = rig.stall_after(0).await;
        assert_eq!(rig.0.acknowledged.load(SeqCst), 0, "nothing is acknowledged before the sink confirms it");
        let first_round = rig.0.written.load(SeqCst);
        rig.0.commits.add_permits(1);
        assert!(rig.stall_after(first_round).await > paused_at, "the source resumes");
        assert_eq!(rig.0.acknowledged.load(SeqCst), first_round);
        stop.cancel();
        rig.0.commits.add_permits(1);
    };
    let (report, ()) = tokio::join!(rosterflow_engine::run(rig.pipeline(folder.path()), &store, options), watch);

    assert_eq!(report.unwrap().status, Status::Done);
    assert_eq!(rig.0.acknowledged.load(SeqCst), rig.0.written.load(SeqCst), "a stop finishes the round in flight");
}
