//! The manual against the program: its reference tables, its pipelines and its command lines.
//!
//! With `ROSTERFLOW_UPDATE_DOCS=1`, the reference tables are rewritten instead of compared.

use std::path::PathBuf;

use rosterflow_test_support::{Scratch, repository};
use serde_json::Value;

use super::fixture::simulator;

const OPENING: &str = "<!-- reference: ";
const CLOSING: &str = "<!-- end reference -->";

fn pages() -> Vec<(PathBuf, String)> {
    let files = Scratch::new().files(repository().join("docs")).into_iter().chain([repository().join("README.md")]);
    let pages = files.filter(|file| file.exists() && file.extension().is_some_and(|ending| ending == "md"));
    pages.map(|file| (file.clone(), std::fs::read_to_string(file).unwrap())).collect()
}

/// The code blocks of a page that are in one of these languages.
fn blocks<'a>(page: &'a str, languages: &[&str]) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
    fenced.filter(|(language, _)| languages.contains(language)).map(|(_, code)| code).collect()
}

fn references(folder: &Scratch) -> Vec<Value> {
    let all = folder.run(&["plugins", "--json"]).assert_success().json();
    ["plugins", "shared"].iter().flat_map(|part| all[part].as_array().unwrap().clone()).collect()
}

fn subject(reference: &Value) -> String {
    format!("{} {}", cell(&reference["kind"]), cell(&reference["name"]))
}

fn cell(text: &Value) -> String {
    text.as_str().unwrap_or_default().replace('|', "\\|")
}

fn tables(reference: &Value) -> String {
    let table = |header: &str, entries: &Value, middle: fn(&Value) -> String| {
        let row = |entry: &Value| {
            format!("| `{}` | {} | {} |\n", cell(&entry["name"]), middle(entry), cell(&entry["description"]))
        };
        let rows: String = entries.as_array().unwrap().iter().map(row).collect();
        let rule = "|---".repeat(header.matches('|').count() - 1);
        (!rows.is_empty()).then(|| format!("{header}\n{rule}|\n{rows}"))
    };
    let options = table("| Option | Type | Default | Meaning |", &reference["options"], |option| {
        let default = option["default"].is_string().then(|| format!("`{}`", cell(&option["default"])));
        let default = if option["required"] == true { "required".into() } else { default.unwrap_or_default() };
        format!("{} | {default}", cell(&option["type"]))
    });
    let fields = table("| Field | Type | Meaning |", &reference["fields"], |field| {
        cell(&field["type"]) + if field["required"] == true { ", required" } else { "" }
    });
    let both: Vec<String> = options.into_iter().chain(fields).collect();
    if both.is_empty() { cell(&reference["summary"]) + "\n" } else { both.join("\n") }
}

/// A command's help, with the flags that all commands share only for the program itself.
fn help(folder: &Scratch, command: &str) -> String {
    let words: Vec<&str> = command.split_whitespace().chain(["-h"]).collect();
    let help = folder.run(&words).assert_success().stdout;
    let kept = help.split("\n\n").filter(|part| words.len() == 1 || !part.starts_with("Logging and colour"));
    let lines: Vec<String> =
        kept.map(|part| part.lines().map(|line| line.trim_end().to_owned() + "\n").collect()).collect();
    format!("```text\n{}```\n", lines.join("\n"))
}

#[test]
fn reference_tables_are_current_and_cover_every_plugin() {
    let folder = Scratch::new();
    let references = references(&folder);
    let has_tables = |reference: &&Value| tables(reference).starts_with('|');
    let mut uncovered: Vec<String> = references.iter().filter(has_tables).map(subject).collect();
    let mut stale = Vec::new();
    for (path, page) in pages() {
        let mut parts = page.split(OPENING);
        let mut current = parts.next().unwrap().to_owned();
        for part in parts {
            let (name, rest) = part.split_once(" -->").unwrap();
            let content = name.strip_prefix("command").map(|command| help(&folder, command));
            let content =
                content.or_else(|| references.iter().find(|reference| subject(reference) == name).map(tables));
            let content = content.unwrap_or_else(|| panic!("{}: there is no {name}", path.display()));
            current += &format!("{OPENING}{name} -->\n{content}{CLOSING}{}", rest.split_once(CLOSING).unwrap().1);
            uncovered.retain(|other| other != name);
        }
        match std::env::var_os("ROSTERFLOW_UPDATE_DOCS") {
            _ if current == page => {}
            Some(_) => std::fs::write(path, current).unwrap(),
            None => stale.push(path),
        }
    }
    assert!(stale.is_empty(), "run this test with ROSTERFLOW_UPDATE_DOCS=1 to renew {stale:?}");
    assert!(uncovered.is_empty(), "no page has the reference for {uncovered:?}");
}

/// The text with a harmless value in place of each `${...}`.
fn filled_in(pipeline: &str) -> String {
    let mut parts = pipeline.split("${");
    let first = parts.next().unwrap().to_owned();
    parts.fold(first, |text, part| {
        let (name, rest) = part.split_once('}').unwrap();
        let value = match text.rsplit('\n').next().unwrap().trim() {
            "state:" => "postgres://db.example.invalid/state",
            before if before.contains("ldap") || name.contains("LDAP_URL") => "ldaps://ldap.example.invalid",
            _ if name.contains("ENDPOINT") || name.contains("URL") => "https://example.invalid",
            _ if name.contains("FINGERPRINT") => &["AB"; 32].join(":"),
            _ if name.contains("BROKERS") => "kafka.example.invalid:9092",
            _ => "value",
        };
        text + value + rest
    })
}

#[test]
fn every_whole_pipeline_passes_check_but_for_the_files_that_it_names() {
    let mut wrong = Vec::new();
    for (path, page) in pages() {
        let is_whole =
            |code: &&str| ["name:", "sinks:"].iter().all(|key| code.lines().any(|line| line.starts_with(key)));
        for code in blocks(&page, &["yaml"]).into_iter().filter(is_whole) {
            let folder = super::examples::examples();
            // `test` binds every expression without the feed, where `check` would stop at the missing file.
            let case = if code.contains("\ntests:") { "" } else { "tests: [{ input: [], rejects: [] }]\n" };
            folder.write("pipeline.yaml", filled_in(code) + case);
            let outcome = folder.run(&["test", "--json"]).json();
            let problems =
                outcome["problems"].as_array().into_iter().flatten().map(|problem| cell(&problem["message"]));
            let failures = (outcome["failed"].as_u64() > Some(0)).then(|| outcome["cases"].to_string());
            let real = problems
                .chain(failures)
                .filter(|message| !message.contains("os error 2") && !message.contains("does not exist"));
            wrong.extend(real.map(|message| format!("{}: {message}", path.display())));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// A shell line's words, where what stands in double quotes is one.
fn words(line: &str) -> impl Iterator<Item = &str> {
    let parts = line.split('"').enumerate();
    parts.flat_map(|(index, part)| if index % 2 == 0 { part.split_whitespace().collect() } else { vec![part] })
}

/// The arguments of each `rosterflow` command in a page's shell blocks.
fn command_lines(page: &str) -> Vec<Vec<&str>> {
    let lines = blocks(page, &["sh", "bash", "console", "shell"]).into_iter().flat_map(str::lines);
    let commands = lines.filter_map(|line| {
        let mut words = words(line).skip_while(|word| *word == "$" || word.contains('='));
        (words.next()? == "rosterflow")
            .then(|| words.take_while(|word| !word.starts_with(['#', '|', '>', '&', '\\'])).collect())
    });
    commands.collect()
}

#[test]
fn every_command_line_is_one_that_the_program_takes() {
    let folder = Scratch::new();
    for (_, page) in pages() {
        for words in command_lines(&page) {
            // Arguments are read in order, so a wrong one is refused before the request for help is seen.
            folder.run(&[&words[..], &["--help"]].concat()).assert_success();
        }
    }
}

#[test]
fn getting_started_works_as_written() {
    let page = std::fs::read_to_string(repository().join("docs/getting-started.md")).unwrap();
    let (folder, controller) = (Scratch::new(), simulator());
    folder.write("staff.csv", blocks(&page, &["csv"])[0]);
    let mut output = String::new();
    for words in command_lines(&page).iter().filter(|words| !matches!(words[0], "demo" | "simulate")) {
        output += &folder.run(words).assert_success().stdout;
        if words[0] == "init" {
            folder.write("pipeline.yaml", super::init::with_access(&folder.read("pipeline.yaml"), &controller.url()));
        }
    }
    for line in blocks(&page, &["text"]).into_iter().flat_map(str::lines).filter(|line| line.trim() != "...") {
        assert!(output.contains(line), "the page shows {line:?}, which is not in\n{output}");
    }
}
