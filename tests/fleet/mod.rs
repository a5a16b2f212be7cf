//! Fleets of controllers, and workers that share their state in PostgreSQL.

mod connection;
mod nightly;
mod rig;
mod stores;
mod workers;
