//! From an export that the program has never seen to a first load.

use rosterflow_sim_protege::Record;
use rosterflow_test_support::{Scratch, Signal};
use serde_json::{Value, json};

use super::fixture::simulator;

/// The pipeline that `init` writes for a feed, and each person's fields in the plan that it then gives.
fn drafted(name: &str, feed: impl AsRef<[u8]>) -> (String, Vec<Value>) {
    let (folder, controller) = (Scratch::new(), simulator());
    folder.write(name, feed);
    folder.run(&["init", name]).assert_success();
    folder.run(&["check", "pipeline.yaml", "--offline"]).assert_success();
    let pipeline = folder.read("pipeline.yaml");
    folder.write("pipeline.yaml", with_access(&pipeline, &controller.url()));
    let plan = folder.run(&["plan", "--json"]).assert_success().json();
    folder.run(&["run"]).assert_success();
    let people = plan["sinks"]["doors"]["changes"].as_array().unwrap().iter().map(|change| {
        let fields = change["fields"].as_array().unwrap().iter();
        let fields = fields.map(|field| (field["field"].as_str().unwrap().to_owned(), field["after"].clone()));
        fields.chain([("key".to_owned(), change["key"].clone())]).collect::<Value>()
    });
    let mut people: Vec<Value> = people.collect();
    people.sort_by_key(|person| person["key"].to_string());
    assert_eq!(controller.users().iter().filter(|user: &&Record| user.id() >= 1000).count(), people.len());
    (pipeline, people)
}

pub fn with_access(pipeline: &str, endpoint: &str) -> String {
    pipeline.replace("https://wx.example.invalid", endpoint).replace("loader", "admin").replace("change-me", "admin")
}

#[track_caller]
fn assert_people(people: Vec<Value>, expected: Value) {
    rosterflow_test_support::assert_includes(&people.into(), &expected);
}

#[test]
fn an_unseen_export_goes_through_init_check_plan_and_run_with_only_the_endpoint_and_credentials_edited() {
    let folder = Scratch::new();
    folder.write(
        "Staff List (Dec).csv",
        "Staff No.,Given Name,Surname,Dept,Employment Status,Date Joined,Leaving Date,Badge No,Facility Code\n\
         0007,Zoë,Müller,Lab,Active,13/03/2021,,40001,12\n0008,Bo,Ng,HR,Terminated,02/04/1998,01/06/2024,,\n",
    );
    let mut controller = folder.spawn(&["simulate", "protege"]);
    let endpoint = controller.wait_for_line("endpoint: ").replace("endpoint: ", "");
    folder.run(&["init", "Staff List (Dec).csv"]).assert_success().assert_stdout("Staff No.");
    folder.write("pipeline.yaml", with_access(&folder.read("pipeline.yaml"), endpoint.trim()));
    folder.run(&["check", "pipeline.yaml"]).assert_success();
    let plan = folder.run(&["plan", "pipeline.yaml", "--html", "plan.html"]).assert_success();
    plan.assert_stdout("2024-06-01 23:59").assert_stdout("{facility: 12, number: 40001}");
    assert!(folder.read("plan.html").contains("Müller"));
    folder
        .run(&["run", "pipeline.yaml", "--json"])
        .assert_success()
        .assert_json(json!({"sinks": {"doors": {"created": 2}}}));
    folder.run(&["run", "pipeline.yaml"]).assert_success().assert_stdout("No changes");
    controller.stop(Signal::Interrupt).assert_success();
}

#[test]
fn a_workday_export_takes_its_date_order_from_any_column_and_asks_about_leave() {
    let (pipeline, people) = drafted(
        "workers.csv",
        "Employee ID,Legal Name - First Name,Legal Name - Last Name,Worker Status,Hire Date,Termination Date,\
         Last Day of Work,Birthday\n\
         1,Ann,Lee,Active,03/04/2021,,,12/25/1990\n2,Bo,Ng,On Leave,1/2/2020,06/07/2031,06/01/2031,01/01/1990\n",
    );
    assert!(pipeline.contains("TODO: People whose `Worker Status` is \"On Leave\" are disabled"), "{pipeline}");
    assert_people(
        people,
        json!([
            {"first_name": "Ann", "disabled": false, "start_date": "2021-03-04T00:00:00"},
            {"last_name": "Ng", "disabled": true, "expiry_date": "2031-06-01T23:59:00"},
        ]),
    );
}

#[test]
fn successfactors_and_bamboohr_exports_are_recognised() {
    let feed = "personIdExternal,userId,firstName,lastName,emplStatus,startDate,endDate\n\
                7,al,Ann,Lee,A,20210304,99991231\n8,bn,Bo,Ng,T,20200102,00000000\n";
    assert_people(drafted("sf.csv", feed).1, json!([{"key": "7", "disabled": false}, {"key": "8", "disabled": true}]));
    let feed = "Employee #,First Name,Last Name,Employment Status,Status,Hire Date,Termination Date,Badge\n\
                7,Ann,Lee,Full-Time,Active,2021-03-04,0000-00-00,12:345\n\
                8,Bo,Ng,Contractor,Inactive,2020-01-02,2024-01-31,\n";
    let expected = json!([{"disabled": false, "cards": [{"facility": 12, "number": 345}]}, {"disabled": true}]);
    assert_people(drafted("bamboo.csv", feed).1, expected);
}

#[test]
fn a_german_excel_export_is_recognised() {
    let feed = b"Mitarbeiterliste;;;;;\r\nPersonalnr;Vorname;Name;Status;Eintritt;Ausweis-Nr.\r\n\
                 00417;Zo\xeb;M\xfcller;aktiv;02.04.2022;501\r\n00418;Bo;Ng;ausgetreten;01.03.2021;502\r\n";
    let first = json!({"key": "00417", "last_name": "Müller", "disabled": false, "start_date": "2022-04-02T00:00:00"});
    assert_people(drafted("liste.csv", feed).1, json!([first, {"disabled": true, "cards": [{"number": 502}]}]));
}

#[test]
fn active_directory_exports_are_recognised() {
    let entry = |id, control| {
        format!(
            "dn: CN=P{id},DC=example,DC=invalid\nemployeeID: {id}\ngivenName: A\nsn: B\n\
             userAccountControl: {control}\naccountExpires: 0\n\n"
        )
    };
    let expected = json!([{"key": "1", "disabled": false}, {"key": "2", "disabled": true}]);
    assert_people(drafted("users.ldf", entry(1, 66048) + &entry(2, 66050)).1, expected.clone());
    assert_people(drafted("csvde.csv", "employeeID,sn,userAccountControl\n1,A,512\n2,B,514\n").1, expected.clone());
    assert_people(drafted("ps.csv", "SamAccountName,GivenName,Surname,Enabled\n1,A,B,True\n2,C,D,False\n").1, expected);
}

#[test]
fn what_the_data_does_not_settle_is_marked_and_left_unmapped() {
    let (pipeline, people) =
        drafted("odd.csv", "Ref: #,Name,Status,Start\nx1,Ann Lee,3,03/04/2021\nx2,Bo Ng,0,05/06/2021\n");
    for question in ["Does `Ref: #` identify a person", "day-first or month-first", "Which of the values of `Status`"] {
        assert!(pipeline.contains(question), "{pipeline}");
    }
    assert!(people.iter().all(|person| person["start_date"].is_null() && person["display_name"].is_string()));
}

#[test]
fn an_empty_date_column_is_offered_the_form_of_the_start_dates() {
    let (pipeline, _) = drafted("new.csv", "id,name,hired,end date\n1,Ann,13/03/2021,\n");
    assert!(
        pipeline.contains("end date: { type: date, format: \"%d/%m/%Y\" }") && pipeline.contains("has no dates yet"),
        "{pipeline}"
    );
}

#[test]
fn init_never_overwrites() {
    let folder = Scratch::new();
    folder.write("staff.csv", "id,name\n1,Ann\n");
    folder.write("pipeline.yaml", "mine");
    folder.run(&["init", "staff.csv"]).assert_code(2).assert_stderr("never overwrites");
    assert_eq!(folder.read("pipeline.yaml"), "mine");
}
