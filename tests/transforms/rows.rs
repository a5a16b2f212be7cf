//! `filter`, `map` and `assert`.

use serde_json::json;

use super::{Job, controller, user};

#[test]
fn a_filter_leaves_out_false_and_rejects_null() {
    let job = Job::new("id,Is Active,level\n1,Yes,10\n2,no,10\n3,,10\n4,TRUE,9\n5,maybe,10\n");
    job.run_to_file("transforms: [filter: is_active, filter: level > 9]", "id: id")
        .assert_code(3)
        .assert_json(json!({"read": 5, "filtered": 2, "rejected": 2}));
    assert_eq!(job.written(), json!([{"id": "1"}]));
    job.assert_rejects(&[("3", "Is Active", "null"), ("5", "Is Active", "neither true nor false")]);
}

#[test]
fn a_map_runs_in_order_and_a_failure_costs_one_row() {
    let job = Job::new("nr,email,n\n7, A@B.Example ,4\n8,c@d.example,0\n");
    let map = "transforms:\n- map:\n    id: lpad(nr, 3, '0')\n    email: lower(trim(email))\n    tag: id || email || (10 / n)";
    job.run_to_file(map, "tag: tag").assert_code(3);
    assert_eq!(job.written(), json!([{"tag": "007a@b.example2.5"}]));
    job.assert_rejects(&[("008", "tag", "divides by zero")]);
}

#[test]
fn a_row_that_fails_an_assert_still_turns_its_person_off() {
    let (job, controller) = (Job::new("id,active,hired\n1001,y,2020-01-01\n1002,y,2020-01-01\n"), controller());
    let keys = "transforms: [assert: {that: hired is not null, message: no hire date}]";
    job.run_to_doors(&controller, keys, "disabled: not active").assert_success();
    job.0.write("feed.csv", "id,active,hired\n1001,n,\n1002,y,\n");
    job.run_to_doors(&controller, keys, "disabled: not active").assert_code(3);
    job.assert_rejects(&[("1001", "hired", "no hire date"), ("1002", "hired", "no hire date")]);
    assert_eq!([1001, 1002].map(|id| user(&controller, id).flag("DISABLEUSER")), [true, false]);
}

#[test]
fn one_side_of_an_or_turns_a_person_off_though_the_other_is_unreadable() {
    let (job, controller) = (Job::new("id,status,ends\n1001,Left,01/02/2024\n"), controller());
    job.run_to_doors(&controller, "", "disabled: status <> 'Active' or ends < current_date").assert_success();
    assert!(user(&controller, 1001).flag("DISABLEUSER"));
}

#[test]
fn a_pin_that_breaks_an_expression_is_never_shown() {
    let job = Job::new("id,code\n1001,47x11\n");
    let sink = "{type: protege_file, path: out.hex, fields: {record_id: id, pin: padded}}";
    job.run("transforms: [map: {padded: 'lpad(cast(code as int), 6, 0)'}]", sink)
        .assert_code(3)
        .assert_never_says("47x11");
    assert!(!job.0.read("rejects.jsonl").contains("47x11"));
}

#[test]
fn each_mistake_is_reported_once_and_all_together() {
    let job = Job::new("id,email\n1,a\n");
    job.write_pipeline(
        "transforms:\n- map: {mail: lower(emial)}\n- filter: mail like 'a%' and lenght(id) > 0\n- filter: mail",
        "{type: file, path: o.csv}",
    );
    let outcome = job.0.run(&["check", "p.yaml", "--offline"]).assert_code(2);
    outcome
        .assert_says("did you mean `email`?")
        .assert_says("did you mean `length`?")
        .assert_never_says("no column `mail`");
}
