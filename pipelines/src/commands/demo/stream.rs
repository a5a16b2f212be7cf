//! `demo --stream`: events through a built-in Kafka broker, while the pipeline runs.

use std::time::{Duration, Instant};

use console::style;
use rosterflow_core::{Error, Result};
use rosterflow_engine::RunOptions;
use rosterflow_engine::report::Status;
use rosterflow_kafka::DemoBroker;
use rosterflow_sim_protege::Record;
use serde_json::json;

use super::Demo;
use super::staff::Person;

const TOPIC: &str = "hr.people";
const BACKLOG: usize = 200;
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) async fn show(demo: &Demo<'_>) -> Result<()> {
    let broker = DemoBroker::start(TOPIC)?;
    for person in (0..BACKLOG).map(Person::invented) {
        broker.produce(&person.id.to_string(), Some(&person.event()))?;
    }
    let source = format!("source: {{ type: kafka, brokers: \"{}\", topic: {TOPIC} }}", broker.brokers());
    demo.set_up(&format!("name: demo\nkey: employee_id\n{source}\n"))?;
    demo.step(&format!("1. A Kafka broker runs here too, and {BACKLOG} people wait in its topic"), "run")?;

    let stop = demo.stop.child_token();
    let (job, store, options) =
        (demo.job().await?, demo.store.clone(), RunOptions { stop: stop.clone(), ..demo.options() });
    let script = async {
        let _ends_the_run = stop.drop_guard_ref();
        events(demo, &broker).await
    };
    let (report, script) = tokio::join!(job.run(&store, options), script);
    let report = report?;
    demo.app
        .ui
        .print(&format!("\n{}\n\n", style("3. Ctrl-C finishes what is in flight and commits the offsets").bold()))?;
    demo.show(&report, Status::Done).and(script)
}

async fn events(demo: &Demo<'_>, broker: &DemoBroker) -> Result<()> {
    let person = Person::invented;
    wait_for(demo, &person(BACKLOG - 1), |_| true).await?;
    demo.remark(&format!(
        "Caught up, with {} of them on the controller.",
        demo.controller.user_count() - 3 - super::STRANGERS.len()
    ))?;
    demo.app.ui.print(&format!("\n{}\n", style("2. From now on each event goes out as it arrives").bold()))?;

    let disabled: fn(&Record) -> bool = |user| user.flag("DISABLEUSER");
    let change = |number, column: &str, value: &str| {
        Some(json!({ "employee_id": person(number).id, column: value }).to_string())
    };
    let script = [
        (41, change(41, "status", "Terminated"), "is terminated", Some(("disabled", disabled))),
        (
            102,
            change(102, "last_name", "Ngata-Walsh"),
            "marries",
            Some(("renamed", |user| user.text("LASTNAME") == "Ngata-Walsh")),
        ),
        (7, Some("{not JSON".into()), "is the key of a damaged message, which goes to the rejects", None),
        (16, None, "leaves", Some(("disabled", disabled))),
    ];
    for (number, event, news, effect) in script {
        let who = person(number);
        let shown = style(event.as_deref().unwrap_or("(a tombstone)")).dim();
        demo.app.ui.print(&format!("\n    {} {} {news}: {shown}\n", who.first_name, who.last_name))?;
        let sent = Instant::now();
        broker.produce(&who.id.to_string(), event.as_deref())?;
        if let Some((outcome, has_arrived)) = effect {
            wait_for(demo, &who, has_arrived).await?;
            let line = format!("{outcome} on the controller {} ms later", sent.elapsed().as_millis());
            demo.app.ui.print(&format!("      {}\n", style(line).green()))?;
        }
    }
    Ok(())
}

async fn wait_for(demo: &Demo<'_>, who: &Person, holds: fn(&Record) -> bool) -> Result<()> {
    let (mark, started) = (format!("demo:{}", who.id), Instant::now());
    while !demo.controller.users().iter().any(|user| user.text("CUSTOMFIELD5") == mark && holds(user)) {
        if demo.stop.is_cancelled() || started.elapsed() > PATIENCE {
            return Err(Error::stop("the demo ended before an event reached the controller"));
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    Ok(())
}
