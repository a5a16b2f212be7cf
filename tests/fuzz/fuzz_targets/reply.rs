//! The Protege reply parser, in clear and in an AES session: it never finds more entries than there are bytes.
#![no_main]

mod capped;

use libfuzzer_sys::fuzz_target;

fuzz_target!(|body: &[u8]| {
    assert!(rosterflow_protege::read_every_way(body) <= body.len());
});
