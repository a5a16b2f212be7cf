//! Feeds as they really arrive, read by the real binary.

mod csv;
mod dates;
mod file_sink;
mod fixture;
mod jsonl;
mod ldap;
mod ldif;
mod leavers;
mod limits;
mod parquet;
mod ranged_server;
mod same_people;
mod samples;
mod xlsx;
