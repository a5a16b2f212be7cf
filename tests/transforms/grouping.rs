//! `dedupe` and `collect`.

use serde_json::json;

use super::{Job, controller, user};

const LATEST: &str = "transforms: [dedupe: {keep: last, order_by: at}]";

#[test]
fn dedupe_orders_text_by_what_it_means() {
    let job = Job::new("id,at,name\n1,01.01.2024,new\n1,31.12.2023,old\n2,9,old\n2,10,new\n3,,new\n");
    job.run_to_file(LATEST, "name: name").assert_success().assert_json(json!({"read": 5, "superseded": 2}));
    assert_eq!(job.written(), json!([{"name": "new"}, {"name": "new"}, {"name": "new"}]));
    job.run_to_file("transforms: [dedupe: {keep: first, order_by: at desc}]", "name: name").assert_success();
    assert_eq!(job.written(), json!([{"name": "new"}, {"name": "new"}, {"name": "new"}]));
    job.run_to_file("transforms: [dedupe: {keep: first}]", "name: name").assert_success();
    assert_eq!(job.written(), json!([{"name": "new"}, {"name": "old"}, {"name": "new"}]));
}

#[test]
fn dedupe_rejects_what_its_rule_cannot_settle() {
    let job = Job::new(
        "id,at,name,unused\n1,5,a,\n1,5,b,\n1,4,c,\n2,5,same,x\n2,5,same,y\n3,,a,\n3,1,b,\n4,01/02/2024,a,\n4,02/01/2024,b,\n",
    );
    job.run_to_file(LATEST, "name: name").assert_code(3).assert_json(json!({"rejected": 6, "superseded": 2}));
    assert_eq!(job.written(), json!([{"name": "same"}]));
    let (tie, empty, doubt) = (("1", "at", "equal in"), ("3", "at", "empty"), ("4", "at", "in order"));
    job.assert_rejects(&[tie, tie, empty, empty, doubt, doubt]);
}

#[test]
fn a_faulty_newer_row_does_not_let_an_older_one_win() {
    let (job, controller) = (Job::new("id,at,active,card\n1001,1,y,5\n"), controller());
    let keys = format!("source: {{type: csv, path: feed.csv, columns: {{card: integer}}}}\n{LATEST}");
    let fields = "disabled: not active, cards: card";
    job.run_to_doors(&controller, &keys, fields).assert_success();
    job.0.write("feed.csv", "id,at,active,card\n1001,3,n,x\n1001,2,y,6\n");
    job.run_to_doors(&controller, &keys, fields).assert_code(3);
    let user = user(&controller, 1001);
    assert_eq!((user.flag("DISABLEUSER"), user.cards()), (true, vec!["0:5".to_owned()]));
}

#[test]
fn collect_makes_one_person_of_several_rows() {
    let feed = "id,name,facility,card,state\n1001,A,7,1,ok\n1002,B,,,ok\n1001,A,8,2,new\n1001,A,9,3,lost\n";
    let (job, controller) = (Job::new(feed), controller());
    let keys = "transforms: [filter: state <> 'lost', collect: {badges: [facility, card]}]";
    job.run_to_doors(&controller, keys, "first_name: name, cards: badges")
        .assert_success()
        .assert_json(json!({"read": 4, "superseded": 1, "filtered": 1, "sinks": {"out": {"created": 2}}}));
    assert_eq!([1001, 1002].map(|id| user(&controller, id).cards().join(" ")), ["7:1 8:2", ""]);
}

#[test]
fn collect_never_gives_part_of_a_list_or_picks_among_differing_rows() {
    let job = Job::new("id,name,card\n1,A,1\n1,A,x\n2,B,2\n2,C,3\n3,D,4\n3,D,5\n");
    job.run_to_file("transforms: [collect: {cards: cast(card as int)}]", "name: name, cards: cards").assert_code(3);
    assert_eq!(job.written(), json!([{"name": "D", "cards": [4, 5]}]));
    let differ = ("2", "name", "differ");
    job.assert_rejects(&[("1", "cards", "line 3 is rejected"), ("1", "cards", "not a number"), differ, differ]);
}

#[test]
fn a_faulty_change_does_not_hide_the_termination_before_it() {
    let (job, controller) = (Job::new("id,at,active\n1001,1,y\n"), controller());
    let keys = format!("feed: changes\nsource: {{type: csv, path: feed.csv, columns: {{active: boolean}}}}\n{LATEST}");
    job.run_to_doors(&controller, &keys, "disabled: not active").assert_success();
    job.0.write("feed.csv", "id,at,active\n1001,2,n\n1001,3,?\n");
    job.run_to_doors(&controller, &keys, "disabled: not active").assert_code(3);
    assert!(user(&controller, 1001).flag("DISABLEUSER"));
}
