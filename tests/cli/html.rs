//! The page of `--html`, as headless Chromium shows it.

use rosterflow_test_support::{Scratch, run};

use super::fixture::{Fixture, people};

/// Opens a page with every host name made unresolvable, and returns what Chromium prints.
fn browse(folder: &Scratch, page: &str, action: &str) -> String {
    let mut browser = folder.program("chromium");
    browser.args([
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--no-pdf-header-footer",
    ]);
    browser.args(["--host-resolver-rules=MAP * ~NOTFOUND", action]);
    browser.arg(format!("--user-data-dir={}", folder.path("profile").display()));
    run(browser.arg(format!("file://{}", folder.path(page).display()))).assert_success().stdout
}

/// The page as drawn, without its data and script.
fn drawn(folder: &Scratch, page: &str) -> String {
    browse(folder, page, "--dump-dom").split_once("<script").unwrap().0.to_owned()
}

#[test]
fn the_page_puts_losses_first_groups_rejects_searches_prints_and_keeps_feed_text_as_text() {
    let fixture = Fixture::loaded();
    let feed = people(2..23).replace("Last5,", "</script><img src=x>,").replace("First6,", "<!--{script}{data},");
    fixture.feed(&feed.replace("5021", "one").replace("5022", "two"));
    fixture.run("plan --html plan.html").assert_code(3);
    let source = fixture.scratch.read("plan.html");
    assert!(!source.contains("7719") && !source.contains("<img") && !source.contains("://"));

    let page = drawn(&fixture.scratch, "plan.html");
    let landmarks = [
        "class=\"bar\"",
        "Who loses access",
        "First1 Last1",
        "Other changes",
        "&lt;/script&gt;&lt;img src=x&gt;",
        "Rejected rows",
    ];
    let places = landmarks.map(|text| page.find(text).unwrap_or_else(|| panic!("no {text:?} in\n{page}")));
    assert!(places.is_sorted() && !page.contains("<img") && page.contains("&lt;!--{script}{data}"), "{page}");
    assert_eq!(page.matches("<summary>").count(), 1, "{page}");

    let found = drawn(&fixture.scratch, "plan.html#q=first1+last1");
    assert!(found.contains("First1 Last1") && !found.contains("src=x"), "{found}");
    browse(&fixture.scratch, "plan.html", "--print-to-pdf=plan.pdf");
    assert!(fixture.scratch.read_bytes("plan.pdf").starts_with(b"%PDF"));
}

#[test]
fn a_long_list_is_drawn_a_page_at_a_time_and_still_searched_whole() {
    let fixture = Fixture::new();
    fixture.feed(&people(1..3001));
    fixture.run("run --html run.html").assert_success();
    let page = drawn(&fixture.scratch, "run.html");
    assert!(page.contains("The first 100 of 3,000.") && page.matches("<tr>").count() < 110, "{page}");
    assert!(drawn(&fixture.scratch, "run.html#q=last2999").contains("First2999 Last2999"));
}

#[test]
fn a_page_that_cannot_be_written_stops_the_run_before_any_write() {
    let fixture = Fixture::new();
    fixture.run("run --html staff.csv/run.html").assert_code(1).assert_stderr("cannot write");
    assert_eq!(fixture.writes(), 0);
}
