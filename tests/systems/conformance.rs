//! The conformance suite, for every target and for the example of a third party's sink.

macro_rules! conform {
    ($($module:ident: $harness:ident),+) => {$(
        mod $module {
            rosterflow_conformance::suite!(super::super::harness::$harness);
        }
    )+};
}

conform!(
    protege: Protege,
    genetec: Genetec,
    softexpert: SoftExpert,
    lansa: Lansa,
    websydian: Websydian,
    websydian_files: WebsydianFiles,
    custom_sink: Badges
);
