//! The decisions of a run. Nothing here does I/O or reads a clock.

pub(crate) mod access;
pub(crate) mod backoff;
pub(crate) mod desired;
pub(crate) mod diff;
pub(crate) mod event;
pub(crate) mod guard;
