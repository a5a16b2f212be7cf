//! A name for this worker that outlives a crash, so that a restart takes its partitions back at once.
//!
//! Without one, the group waits for the dead member's session to time out. Each process locks the first free file
//! of a numbered series, so two that run together never share a name.

use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::path::Path;

/// A value for `group.instance.id`, which is this process's until dropped.
pub(crate) struct Identity {
    pub name: String,
    _lock: File,
}

impl Identity {
    pub fn claim(folder: &Path, group: &str, topic: &str) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let mut slot = 0;
        loop {
            let path = folder.join(format!("{}.{}.{slot}", plain(group), plain(topic)));
            let file = File::options().read(true).append(true).create(true).open(path)?;
            match file.try_lock() {
                Ok(()) => return Self::from_file(file),
                Err(TryLockError::WouldBlock) => slot += 1,
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
    }

    /// The host's name keeps workers apart whose folders were copied from one another.
    fn from_file(mut file: File) -> io::Result<Self> {
        let mut token = String::new();
        if file.read_to_string(&mut token)? == 0 {
            token = format!("{:016x}", RandomState::new().hash_one(std::process::id()));
            file.write_all(token.as_bytes())?;
        }
        let host = fs::read_to_string("/proc/sys/kernel/hostname").or_else(|_| std::env::var("COMPUTERNAME"));
        Ok(Self { name: format!("{}-{}", plain(host.as_deref().unwrap_or("worker")), plain(&token)), _lock: file })
    }
}

/// Text that is safe both in a file's name and in a member's.
fn plain(text: &str) -> String {
    text.trim().chars().take(100).map(|c| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restart_gets_the_same_name_and_a_second_worker_another() {
        let folder = tempfile::tempdir().unwrap();
        let claim = || Identity::claim(folder.path(), "doors/hq", "hr.people").unwrap();
        let (first, second) = (claim(), claim());
        assert_ne!(first.name, second.name);
        let name = first.name.clone();
        drop(first);
        assert_eq!(claim().name, name);
    }
}
