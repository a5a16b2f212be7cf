//! The tests that every rosterflow sink must pass. They run a real program against the sink's system, or a stand-in.
//!
//! Implement [`Harness`] for that system, and let [`suite!`] write the tests:
//!
//! ```ignore
//! mod badges {
//!     rosterflow_conformance::suite!(super::Badges);
//! }
//! ```

mod harness;
mod safeguards;
pub mod scenarios;
mod stage;
mod text;

pub use harness::{Harness, Person, Record};
pub use stage::{Run, Stage};
pub use text::awkward_texts;

/// Writes one `#[test]` for each scenario, for a type that implements [`Harness`].
#[macro_export]
macro_rules! suite {
    ($harness:ty) => {
        $crate::suite!(
            $harness:
            people_are_created,
            a_plan_writes_nothing,
            a_second_run_writes_nothing,
            a_changed_person_is_updated,
            unmapped_fields_are_kept,
            a_leaver_is_disabled,
            a_leaver_is_deleted_on_request,
            a_rehire_gets_the_same_record,
            strangers_are_untouched,
            one_bad_row_costs_one_row,
            a_bad_row_still_takes_access_away,
            a_lost_reply_makes_no_duplicate,
            a_lost_reply_does_not_lose_a_leaver,
            the_guard_stops_a_mass_change,
            undo_takes_a_run_back,
            undo_takes_creates_and_deletes_back,
            a_feed_of_changes_touches_only_what_it_names,
            losing_the_state_store_makes_no_duplicate,
            feed_text_stays_text,
            ordinary_nights_have_no_warning,
            a_suspension_stays_until_it_is_lifted,
            a_suspension_is_overwritten_and_named_with_no_version,
            the_guard_stops_a_mass_grant,
            an_audit_finds_who_should_not_have_access,
            an_audit_lists_strangers_or_says_that_it_cannot,
            a_renamed_pipeline_keeps_its_records,
            undoing_a_rename_loses_no_record,
            a_new_key_keeps_its_record,
            a_lost_reply_does_not_spoil_a_new_key
        );
    };
    ($harness:ty: $($scenario:ident),+) => {$(
        #[test]
        fn $scenario() {
            $crate::scenarios::$scenario::<$harness>();
        }
    )+};
}
