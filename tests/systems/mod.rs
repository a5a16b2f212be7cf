//! Genetec, SoftExpert, LANSA and Websydian, and the conformance suite that all targets share.

mod adoption;
mod conformance;
mod connection;
mod example;
mod genetec;
mod harness;
mod lansa;
mod marks;
mod metacharacters;
mod offline;
mod rows;
mod softexpert;
mod streaming;
mod websydian;
