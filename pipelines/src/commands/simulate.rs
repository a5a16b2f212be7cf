//! `simulate`: a target to practise on. It prints the keys that a sink needs, and serves until it is told to stop.

use rosterflow_core::{Error, Result};
use rosterflow_engine::report::Status;
use rosterflow_sim_server::Server;
use tokio_util::sync::CancellationToken;

use super::App;
use crate::args::System;

/// A password that the user chose is not repeated.
const GIVEN: &str = "(as given)";

pub async fn simulate(app: &App, system: &System) -> Result<Status> {
    let served = Served { app, stop: crate::signals::quiet_stop_token()? };
    let secret = |given: &str, default: String| if given == default { default } else { GIVEN.to_owned() };
    match system {
        System::Protege(options) => {
            let simulator = rosterflow_sim_protege::Simulator::start(options.clone()).map_err(cannot_start)?;
            let password = secret(&options.password, rosterflow_sim_protege::Options::default().password);
            let keys = [("username", options.username.clone()), ("password", password)];
            served.until_stopped("protege", simulator.url(), simulator.server(), &keys).await
        }
        System::Genetec(options) => {
            let simulator = rosterflow_sim_genetec::start(options).map_err(cannot_start)?;
            let defaults = rosterflow_sim_genetec::Options::default();
            let keys = [
                ("username", options.username.clone()),
                ("password", secret(&options.password, defaults.password)),
                ("application_id", secret(&options.application_id, defaults.application_id)),
            ];
            served.until_stopped("genetec", simulator.endpoint(), simulator.server(), &keys).await
        }
        System::Softexpert(options) => {
            let simulator = rosterflow_sim_softexpert::start(options).map_err(cannot_start)?;
            let keys = [("api_key", secret(&options.api_key, rosterflow_sim_softexpert::Options::default().api_key))];
            served.until_stopped("softexpert", simulator.endpoint(), simulator.server(), &keys).await
        }
        System::Websydian(options) => {
            let simulator = rosterflow_sim_websydian::start(options).map_err(cannot_start)?;
            let token = secret(&options.token, rosterflow_sim_websydian::Options::default().token);
            let keys = [("site", options.site.to_string()), ("token", token)];
            served.until_stopped("websydian", simulator.endpoint(), simulator.server(), &keys).await
        }
    }
}

pub fn cannot_start(error: std::io::Error) -> Error {
    let remedy = if error.kind() == std::io::ErrorKind::AddrInUse { "; choose another port with --listen" } else { "" };
    Error::stop(format!("cannot start the simulator: {error}{remedy}"))
}

struct Served<'a> {
    app: &'a App,
    stop: CancellationToken,
}

impl Served<'_> {
    async fn until_stopped(
        &self,
        kind: &str,
        endpoint: String,
        server: &Server,
        keys: &[(&str, String)],
    ) -> Result<Status> {
        let trust = server
            .certificate()
            .map(|certificate| ("tls", format!("{{ fingerprint: \"{}\" }}", certificate.fingerprint)));
        let keys = [("endpoint", endpoint)].into_iter().chain(keys.iter().cloned()).chain(trust);
        self.app.ui.print(&keys.map(|(key, value)| format!("{key}: {value}\n")).collect::<String>())?;
        self.app.ui.note(&format!(
            "listening; put these keys in a sink of type `{kind}`. Ctrl-C stops it and forgets its users"
        ));
        self.stop.cancelled().await;
        Ok(Status::Done)
    }
}
