//! SIGINT and SIGTERM, which ask work to finish what is in flight.

use rosterflow_core::{Error, Result};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::render::Ui;

/// A token that the first signal cancels, with a note that says so.
pub fn stop_token(ui: &Ui) -> Result<CancellationToken> {
    let ui = ui.clone();
    listen(move || ui.note("stopping after what is in flight; a second Ctrl-C stops at once"))
}

/// A token that the first signal cancels, for work that then ends at once.
pub fn quiet_stop_token() -> Result<CancellationToken> {
    listen(|| {})
}

/// A second SIGINT ends the program there and then, which loses nothing either.
fn listen(announce: impl FnOnce() + Send + 'static) -> Result<CancellationToken> {
    let stream = |kind| signal(kind).map_err(|error| Error::stop(format!("cannot listen for signals: {error}")));
    let (mut interrupts, mut terminations) = (stream(SignalKind::interrupt())?, stream(SignalKind::terminate())?);
    let token = CancellationToken::new();
    let stop = token.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = interrupts.recv() => {}
            _ = terminations.recv() => {}
        }
        stop.cancel();
        announce();
        interrupts.recv().await;
        std::process::exit(130);
    });
    Ok(token)
}
