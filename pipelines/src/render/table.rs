//! Text in aligned columns.

use console::{Alignment, Term, measure_text_width, pad_str, style, truncate_str};

const GAP: &str = "  ";

/// Rows under a header. The cells must be printable already.
pub struct Table {
    header: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new<S: Into<String>>(header: impl IntoIterator<Item = S>) -> Self {
        Self { header: header.into_iter().map(Into::into).collect(), rows: Vec::new() }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = String>) {
        self.rows.push(row.into_iter().collect());
    }

    /// The table, with long cells cut. One that is wider than the terminal goes on below, with its first column again.
    pub fn render(&self) -> String {
        const WIDEST_CELL: usize = 60;
        let room = terminal_width().unwrap_or(usize::MAX);
        let widths: Vec<usize> = self.widths(|width| Some(width.min(WIDEST_CELL.min(room / 2).max(8)))).collect();
        let mut parts: Vec<Vec<usize>> = vec![Vec::new()];
        for column in 0..widths.len() {
            let fits = |part: &&mut Vec<usize>| {
                part.len() < 2
                    || part.iter().map(|&other| widths[other] + GAP.len()).sum::<usize>() + widths[column] <= room
            };
            match parts.last_mut().filter(fits) {
                Some(part) => part.push(column),
                None => parts.push(vec![0, column]),
            }
        }
        let render = |columns: &Vec<usize>| -> String {
            let line = |row: &Vec<String>| {
                let cells =
                    columns.iter().map(|&column| fit(row.get(column).map_or("", String::as_str), widths[column]));
                cells.collect::<Vec<_>>().join(GAP).trim_end().to_owned()
            };
            let header = style(line(&self.header)).bold().to_string();
            std::iter::once(header).chain(self.rows.iter().map(line)).map(|line| line + "\n").collect()
        };
        parts.iter().map(render).collect::<Vec<_>>().join("\n")
    }

    /// The table, with the prose in its last column wrapped.
    pub fn render_wrapped(&self) -> String {
        // A longer cell does not widen its column; its row goes on below it.
        const WIDEST_LEAD: usize = 30;
        let mut widths: Vec<usize> = self.widths(|width| (width <= WIDEST_LEAD).then_some(width)).collect();
        widths.pop();
        let lead: usize = widths.iter().map(|width| width + GAP.len()).sum();
        let room = terminal_width().unwrap_or(120).saturating_sub(lead).max(30);
        let margin = format!("\n{}", " ".repeat(lead));
        let line = |row: &Vec<String>| {
            let pad =
                |(cell, width): (&String, &usize)| pad_str(cell, *width, Alignment::Left, None).into_owned() + GAP;
            let start: String = row.iter().zip(&widths).map(pad).collect();
            let start = if measure_text_width(&start) > lead { start.trim_end().to_owned() + &margin } else { start };
            (start + &wrap(row.last().map_or("", String::as_str), room).join(&margin)).trim_end().to_owned()
        };
        let header = style(line(&self.header)).bold().to_string();
        std::iter::once(header).chain(self.rows.iter().map(line)).map(|line| line + "\n").collect()
    }

    fn widths(&self, allowed: impl Fn(usize) -> Option<usize>) -> impl Iterator<Item = usize> {
        (0..self.header.len()).map(move |column| {
            let cells = self.rows.iter().chain([&self.header]).filter_map(|row| row.get(column));
            cells.filter_map(|cell| allowed(measure_text_width(cell))).max().unwrap_or(0)
        })
    }
}

fn terminal_width() -> Option<usize> {
    Term::stdout().size_checked().map(|(_, columns)| columns.into())
}

fn fit(cell: &str, width: usize) -> String {
    let cut = if measure_text_width(cell) > width { truncate_str(cell, width, "...") } else { cell.into() };
    pad_str(&cut, width, Alignment::Left, None).into_owned()
}

/// Breaks prose into lines of at most `width`, where its words allow.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| measure_text_width(line) + 1 + measure_text_width(word) <= width) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.to_owned()),
        }
    }
    lines
}
