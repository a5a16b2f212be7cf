//! How expressions become a sink's fields.

use super::{Job, controller, user};

const JSON_FEED: &str = "source: {type: jsonl, path: feed.jsonl}";

#[test]
fn entries_with_no_main_value_and_exact_repeats_are_left_out() {
    let (job, controller) =
        (Job::new("id,fc,a,b\n1001,7,11,12\n1002,n/a,,\n1003,7,13,013\n1004,7,x,14\n"), controller());
    job.run_to_doors(&controller, "", "cards: [{facility: fc, number: a}, {facility: fc, number: b}]").assert_code(3);
    assert_eq!([1001, 1002, 1003].map(|id| user(&controller, id).cards().join(" ")), ["7:11 7:12", "", "7:13"]);
    job.assert_rejects(&[("1004", "cards", "`number`: the text is not a number")]);
}

#[test]
fn a_list_field_takes_every_form_of_list() {
    let job = Job::new("");
    let row = r#"{"id": 1001, "one": 5, "many": [5, null, 6], "badges": [{"card": 5, "facility": 7}, {"card": 6, "facility": 8}]}"#;
    job.0.write("feed.jsonl", format!("{row}\n"));
    let forms = [
        ("one", "0:5"),
        ("{number: one}", "0:5"),
        ("[one, one + 1]", "0:5 0:6"),
        ("many", "0:5 0:6"),
        ("~", ""),
        ("{facility: 9, number: many}", "9:5 9:6"),
        ("badges", "7:5 8:6"),
        ("{facility: badges.facility, number: badges.card}", "7:5 8:6"),
        ("[badges, {facility: 1, number: 2}]", "7:5 8:6 1:2"),
    ];
    let controller = controller();
    for (form, expected) in forms {
        job.run_to_doors(&controller, JSON_FEED, &format!("cards: {form}")).assert_success();
        let (mut cards, mut expected) = (user(&controller, 1001).cards(), Vec::from_iter(expected.split_whitespace()));
        cards.sort();
        expected.sort_unstable();
        assert_eq!(cards, expected, "{form}");
    }
}

#[test]
fn lists_of_different_lengths_reject_the_row() {
    let job = Job::new("");
    job.0.write("feed.jsonl", "{\"id\": 1001, \"sites\": [7], \"numbers\": [5, 6]}\n");
    job.run_to_doors(&controller(), JSON_FEED, "cards: {facility: sites, number: numbers}").assert_code(3);
    job.assert_rejects(&[("1001", "cards", "differ in length")]);
}

#[test]
fn a_null_never_grants_access() {
    let (job, controller) = (Job::new("id,active,card,lost\n1001,,1,n\n1002,y,2,\n1003,y,,\n"), controller());
    job.run_to_doors(&controller, "", "disabled: not active, cards: {number: card, disabled: lost}").assert_code(3);
    job.assert_rejects(&[("1001", "disabled", "never grants"), ("1002", "cards", "never grants")]);
    assert!(user(&controller, 1003).cards().is_empty());
}

#[test]
fn constants_are_expressions() {
    let (job, controller) = (Job::new("id,x\n1001,\n"), controller());
    let fields =
        r#"first_name: "'Ana'", custom_field_1: 007, company_name: ~, disabled: true, expiry_date: 2031-06-30"#;
    job.run_to_doors(&controller, "", fields).assert_success();
    let user = user(&controller, 1001);
    assert_eq!((user.text("FIRSTNAME"), user.text("CUSTOMFIELD1"), user.flag("DISABLEUSER")), ("Ana", "007", true));
}

#[test]
fn every_mistake_in_the_fields_is_reported_together() {
    let job = Job::new("id,card\n1001,1\n");
    let fields =
        "frist_name: id, cards: {numbr: card}, disabled: current_date, start_date: \"'soon'\", credentials: card";
    job.run_to_doors(&controller(), "", fields)
        .assert_code(2)
        .assert_says("did you mean `first_name`?")
        .assert_says("did you mean `number`?")
        .assert_says("`disabled` takes boolean, but this expression gives date")
        .assert_says("this constant does not suit `start_date`")
        .assert_says("each entry of `credentials` needs `type`");
}
