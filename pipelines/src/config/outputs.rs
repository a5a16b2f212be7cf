//! No output may be an input: writing it would destroy the feed, or feed a run its own result.

use std::path::{Path, PathBuf};

use rosterflow_core::config::{Content, Node, Problems};
use rosterflow_core::{Error, Result};

use super::{PipelineFile, State};

/// A file, a folder or a glob that the pipeline reads.
struct Input {
    what: String,
    path: PathBuf,
    /// What the files that are read in a folder end in.
    extension: Option<String>,
}

impl PipelineFile {
    pub(super) fn check_outputs(&self, mistakes: &mut Problems) {
        let of_sinks = self.keys.sinks.iter().flat_map(Node::entries).filter_map(|(_, sink)| sink.get("path"));
        let state = self.root.get("state").filter(|_| matches!(self.state(), State::File(_)));
        let inputs = self.inputs();
        for node in of_sinks.chain(self.root.get("rejects")).chain(state) {
            let is_state = state.is_some_and(|state| std::ptr::eq(state, node));
            let clash = node.as_text().and_then(|path| self.clash(&self.folder.join(path), &inputs, is_state));
            clash.into_iter().for_each(|message| mistakes.add(node.position, message));
        }
    }

    /// The same for the files that a command's flags name.
    pub fn check_flags<'a>(&self, outputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
        let inputs = self.inputs();
        let mut clashes = outputs.into_iter().filter_map(|path| self.clash(path, &inputs, false));
        clashes.next().map_or(Ok(()), |message| Err(Error::config(message)))
    }

    fn clash(&self, output: &Path, inputs: &[Input], is_state: bool) -> Option<String> {
        let store = if let (State::File(path), false) = (self.state(), is_state) { Some(path) } else { None };
        let store = store.map(|path| Input { what: "the state store".into(), path, extension: None });
        let is_stream = output.ends_with("-") || output.starts_with("/dev");
        let input = inputs.iter().chain(&store).find(|input| !is_stream && input.reads(output))?;
        Some(format!("{} would be written, and is also read as {}; choose another file", output.display(), input.what))
    }

    fn inputs(&self) -> Vec<Input> {
        let mut inputs = vec![Input { what: "the pipeline file".into(), path: self.path.clone(), extension: None }];
        inputs.extend(self.secret_files.iter().map(|path| Input {
            what: "a secret".into(),
            path: self.folder.join(path),
            extension: None,
        }));
        self.keys.source.iter().for_each(|source| self.gather(source, "the feed", true, &mut inputs));
        self.keys
            .transforms
            .iter()
            .for_each(|transform| self.gather(transform, "a transform's file", true, &mut inputs));
        for (name, sink) in self.keys.sinks.iter().flat_map(Node::entries) {
            self.gather(sink, &format!("a file of the sink `{}`", name.value), false, &mut inputs);
        }
        inputs
    }

    /// Finds the keys that name files to read. A sink's own `path` is not one of them.
    fn gather(&self, node: &Node, what: &str, reads_path: bool, inputs: &mut Vec<Input>) {
        let extension = node.get("type").and_then(Node::as_text).map(str::to_owned);
        for (key, value) in node.entries().iter().filter(|(key, _)| key.value != "fields") {
            let names_input = match key.value.as_str() {
                "path" => reads_path,
                other => matches!(other, "sites" | "export") || other.ends_with("_file"),
            };
            match &value.content {
                Content::Scalar { text, .. } if names_input => inputs.push(Input {
                    what: what.to_owned(),
                    path: self.folder.join(text),
                    extension: extension.clone(),
                }),
                _ => self.gather(
                    value,
                    what,
                    reads_path || (key.value == "sites" && value.get("type").is_some()),
                    inputs,
                ),
            }
        }
    }
}

impl Input {
    fn reads(&self, output: &Path) -> bool {
        let (own, output) = (resolved(&self.path), resolved(output));
        let is_seen = |below: &Path| !below.iter().any(|part| part.to_string_lossy().starts_with('.'));
        let is_of_its_kind =
            self.extension.as_deref().is_some_and(|kind| output.extension().is_some_and(|own| own == kind));
        let options = glob::MatchOptions {
            require_literal_separator: true,
            require_literal_leading_dot: true,
            case_sensitive: true,
        };
        own == output
            || is_same_file(&own, &output)
            || (is_of_its_kind && output.strip_prefix(&own).is_ok_and(is_seen))
            || glob::Pattern::new(&own.to_string_lossy())
                .is_ok_and(|pattern| pattern.matches_path_with(&output, options))
    }
}

/// The absolute path, with the links resolved in as much of it as exists.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let resolve = |start: &Path| {
        Some(start.canonicalize().ok()?.components().chain(path.strip_prefix(start).ok()?.components()).collect())
    };
    path.ancestors().find_map(resolve).unwrap_or_else(|| path.clone())
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let identity =
        |path: &Path| path.metadata().ok().filter(|about| about.is_file()).map(|about| (about.dev(), about.ino()));
    identity(a).is_some_and(|own| Some(own) == identity(b))
}

/// The files that `${file:PATH}` references in a pipeline's text name.
pub(super) fn secret_files(text: &str) -> Vec<PathBuf> {
    text.split("${file:").skip(1).filter_map(|rest| Some(rest.split_once('}')?.0.trim().into())).collect()
}
