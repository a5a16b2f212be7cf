//! Dates on their way to a controller, either side of UTC.

use super::{Job, controller, user};

/// The expiry that each end gives, or `never`.
fn expiries(keys: &str, ends: &[&str]) -> Vec<String> {
    let rows: String = ends.iter().zip(1001..).map(|(end, id)| format!("{id},{end}\n")).collect();
    let (job, controller) = (Job::new(&format!("id,ends\n{rows}")), controller());
    job.run_to_doors(&controller, keys, "expiry_date: ends").assert_success();
    let users = (1001..).take(ends.len()).map(|id| user(&controller, id));
    users
        .map(|user| user.time("EXPIRYTIME").filter(|_| user.flag("EXPIRYDATEVALID")).unwrap_or("never".into()))
        .collect()
}

#[test]
fn dates_stay_and_instants_move_once() {
    let ends = ["2031-06-30", "30.06.2031", "2031-06-30T12:00:00Z", "2031-12-31T12:00:00Z", "9999-12-31T23:59:59Z"];
    let last_day = "2031-06-30T23:59:00";
    assert_eq!(
        expiries("timezone: Pacific/Auckland", &ends),
        [last_day, last_day, "2031-07-01T00:00:00", "2032-01-01T01:00:00", "never"]
    );
    assert_eq!(
        expiries("timezone: America/Los_Angeles", &ends),
        [last_day, last_day, "2031-06-30T05:00:00", "2031-12-31T04:00:00", "never"]
    );
}

#[test]
fn an_ambiguous_date_names_the_setting_that_settles_it() {
    let job = Job::new("id,ends\n1001,01/02/2031\n");
    job.run_to_doors(&controller(), "", "expiry_date: ends").assert_code(3);
    job.assert_rejects(&[("1001", "expiry_date", "columns: {ends: {type: date, format:")]);
    let keys = "source: {type: csv, path: feed.csv, columns: {ends: {type: date, format: '%d/%m/%Y', null_values: [00000000]}}}";
    assert_eq!(expiries(keys, &["01/02/2031", "00000000"]), ["2031-02-01T23:59:00", "never"]);
}

#[test]
fn today_is_the_day_at_the_site() {
    let today = |zone: &str| {
        let job = Job::new("id,x\n1,\n");
        job.run_to_file(&format!("timezone: {zone}"), "today: current_date").assert_success();
        job.written()[0]["today"].as_str().unwrap().to_owned()
    };
    // These zones are 25 hours apart, so their days always differ.
    assert!(today("Pacific/Pago_Pago") < today("Pacific/Kiritimati"));
}
