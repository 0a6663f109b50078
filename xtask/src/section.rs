//! The result of a task: text, tables and figures, written as Markdown, CSV, SVG and HTML.

use std::path::Path;

use anyhow::Result;
use hamfit_report::{Page, Plot};

use crate::write;

enum Block {
    Text(String),
    /// The header, then the rows.
    Table(Vec<Vec<String>>),
    /// The name of each figure's file, and its source.
    Figures(Vec<(String, String)>),
}

pub(crate) struct Section {
    name: &'static str,
    title: &'static str,
    blocks: Vec<Block>,
    csv: Option<String>,
}

/// `x` to three digits, with an exponent.
pub(crate) fn number(x: f64) -> String {
    format!("{x:.2e}")
}

impl Section {
    /// `name` is the stem of its files.
    pub(crate) fn new(name: &'static str, title: &'static str) -> Self {
        Self {
            name,
            title,
            blocks: Vec::new(),
            csv: None,
        }
    }

    pub(crate) fn text(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Text(text.into()));
    }

    /// The cells of `header` are separated by ` | `.
    pub(crate) fn table(&mut self, header: &str, rows: Vec<Vec<String>>) {
        self.blocks.push(Block::Table(
            [vec![header.split(" | ").map(str::to_owned).collect()], rows].concat(),
        ));
    }

    /// Sets the content of `NAME.csv`.
    pub(crate) fn csv(&mut self, header: &str, rows: &[Vec<String>]) {
        self.csv = Some(rows.iter().fold(format!("{header}\n"), |text, row| {
            text + &row.join(",") + "\n"
        }));
    }

    pub(crate) fn figures(
        &mut self,
        plots: impl IntoIterator<Item = (String, Plot)>,
    ) -> Result<()> {
        let drawn = plots
            .into_iter()
            .map(|(name, plot)| Ok((format!("{}-{name}.svg", self.name), plot.to_svg()?)));
        self.blocks
            .push(Block::Figures(drawn.collect::<Result<_>>()?));
        Ok(())
    }

    /// Writes the section's files to `folder`, and prints its text.
    pub(crate) fn publish(&self, folder: &Path) -> Result<()> {
        let mut markdown = format!("# {}\n", self.title);
        for block in &self.blocks {
            markdown += "\n";
            match block {
                Block::Text(text) => markdown += &format!("{text}\n"),
                Block::Table(rows) => {
                    let lines = rows.iter().map(|row| format!("| {} |\n", row.join(" | ")));
                    markdown.extend(lines.enumerate().map(|(n, line)| {
                        if n == 0 {
                            line + &"|---".repeat(rows[0].len()) + "|\n"
                        } else {
                            line
                        }
                    }));
                }
                Block::Figures(figures) => {
                    for (name, svg) in figures {
                        write(&folder.join(name), svg)?;
                        markdown += &format!("![]({name})\n");
                    }
                }
            }
        }
        let path = folder.join(self.name);
        self.csv
            .iter()
            .try_for_each(|csv| write(&path.with_extension("csv"), csv))?;
        write(&path.with_extension("md"), &markdown)?;
        for line in markdown.lines().filter(|line| !line.starts_with("![]")) {
            println!("{line}");
        }
        eprintln!("wrote {}", path.with_extension("md").display());
        Ok(())
    }
}

pub(crate) fn page(title: &str, sections: &[Section]) -> String {
    let mut page = Page::new(title);
    for section in sections {
        page.heading(section.title);
        for block in &section.blocks {
            match block {
                Block::Text(text) => page.paragraph(text),
                Block::Table(rows) => page.table(&rows[0], &rows[1..]),
                Block::Figures(figures) => page.figures(
                    &figures
                        .iter()
                        .map(|(_, svg)| svg.clone())
                        .collect::<Vec<_>>(),
                ),
            };
        }
    }
    page.finish()
}
