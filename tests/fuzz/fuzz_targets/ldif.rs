//! Any bytes as an LDIF file, from decoding to finished batches.

#![no_main]

use std::sync::Arc;

use futures::TryStreamExt;
use rosterflow_core::Result;
use rosterflow_core::config::Node;
use rosterflow_core::plugin::{Context, Reading, Registry};
use rosterflow_core::stream::Item;

async fn read(path: &str, key: &str) -> Result<()> {
    let mut registry = Registry::default();
    rosterflow_ldap::register(&mut registry);
    let context = Context { key: key.into(), ..Context::standalone(Arc::new(registry)) };
    let options = Node::from_yaml(&format!("{{ type: ldif, path: '{path}' }}")).unwrap();
    let mut source = context.registry.build_source(&options, &context).unwrap();
    let schema = source.schema().await?;
    let items: Vec<Item> = source.read(Reading::default()).await?.try_collect().await?;
    assert!(matches!(items.last(), Some(Item::End(_))));
    for item in &items {
        if let Item::Rows(batch) = item {
            assert_eq!(batch.records().schema(), schema);
        }
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let key = if bytes.len().is_multiple_of(2) { "uid" } else { "" };
    if let Err(error) = futures::executor::block_on(read(file.path().to_str().unwrap(), key)) {
        // A reader's thread turns its own panic into the first of these.
        assert!(!error.message().contains("is damaged and cannot be decoded"), "the reader panicked");
        assert!(!error.message().contains("could not be processed"), "{error}");
    }
});
