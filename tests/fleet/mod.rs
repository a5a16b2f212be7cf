//! Fleets of controllers, and workers that share their state in PostgreSQL.

mod connection;
mod fixture;
mod nightly;
mod stores;
mod workers;
