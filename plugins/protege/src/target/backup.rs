//! Saving the controller's database before the first write.

use std::io::Write;

use jiff::Timestamp;
use rosterflow_core::plugin::Finding;
use rosterflow_core::private_file::{AtomicFile, write_error};
use rosterflow_core::{Error, Result};

use super::Controller;

impl Controller {
    /// Nothing is written unless the backup that was asked for is on disk.
    pub(super) async fn back_up(&mut self) -> Result<()> {
        let Some(folder) = self.config.backup.as_ref().filter(|_| !self.has_backup) else { return Ok(()) };
        let database = self.client.backup().await?;
        let address = self.config.connection.address();
        let place =
            address.trim_start_matches("protege://").replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-");
        let path = folder.join(format!("{place}-{}.bak", Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ")));
        let note = Finding::note(format!("the controller's database was saved to {}", path.display()));
        let save = tokio::task::spawn_blocking(move || {
            let file = AtomicFile::create(&path)?;
            file.file().write_all(&database).map_err(|error| write_error(&path, &error))?;
            file.commit_new()
        });
        save.await.map_err(|_| Error::stop("saving the backup was cut short"))??;
        self.has_backup = true;
        self.findings.push(note);
        Ok(())
    }
}
