//! An HTML page that holds everything that it shows.

const STYLE: &str = "body{font:16px/1.5 system-ui,sans-serif;max-width:1160px;margin:2em auto;padding:0 1em;color:#1a1a1a;background:#fff}\
p{max-width:50em;overflow-wrap:anywhere}h2{margin-top:1.6em;border-bottom:1px solid #ddd}h1{line-height:1.2;overflow-wrap:anywhere}table{border-collapse:collapse;margin:1em 0;display:block;overflow-x:auto}\
td,th{padding:.25em .9em;border-bottom:1px solid #ddd;text-align:left}pre{background:#f5f5f5;padding:1em;white-space:pre-wrap;overflow-wrap:anywhere}.number{white-space:nowrap}\
.figures{display:flex;flex-wrap:wrap;gap:16px}.figures svg{max-width:calc(50% - 8px);height:auto}\
.verdict{max-width:none;padding:.8em 1em;border-left:6px solid #0072b2;background:#eef5fa}.warning{border-color:#d55e00;background:#fdf1e8}\
.equation{display:flex;flex-wrap:wrap;align-items:baseline;gap:.4em 0;margin:.9em 0;padding-left:1em;font-size:1.25em;overflow-x:auto;overflow-y:hidden}\
summary{cursor:pointer;color:#0072b2}\
@media print{body{font-size:11pt;margin:0}h2,h2+p{break-after:avoid}svg,table,.equation,.verdict{break-inside:avoid}.figures{display:block}.figures svg{width:48%}pre{font-size:9pt}details{display:none}}\
@media screen and (max-width:860px){.figures svg{max-width:100%}}\
@media(max-width:600px){.equation{font-size:1.05em;padding:0}body{padding:0 .5em}pre{font-size:12px;padding:.5em}table{font-size:13px}td,th{padding:.25em .4em}}";

const HEAD: &str = "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
<meta name=\"viewport\" content=\"width=device-width\"><title>";
const END: &str = "</body></html>\n";

pub(crate) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// A page under construction.
#[derive(Debug)]
pub struct Page(String);

impl Page {
    /// A page that starts with its title.
    pub fn new(title: &str) -> Self {
        let title = escape(title);
        Self(format!(
            "{HEAD}{title}</title><style>{STYLE}</style></head><body>\n<h1>{title}</h1>\n"
        ))
    }

    fn element(&mut self, tag: &str, attributes: &str, text: &str) -> &mut Self {
        self.0 += &format!("<{tag}{attributes}>{}</{tag}>\n", escape(text));
        self
    }

    /// Starts a section.
    pub fn heading(&mut self, text: &str) -> &mut Self {
        self.element("h2", "", text)
    }

    /// Adds a paragraph.
    pub fn paragraph(&mut self, text: &str) -> &mut Self {
        self.element("p", "", text)
    }

    /// Adds a paragraph that stands out, as a `warning` or not.
    pub fn verdict(&mut self, text: &str, warning: bool) -> &mut Self {
        self.element(
            "p",
            if warning {
                " class=\"verdict warning\""
            } else {
                " class=\"verdict\""
            },
            text,
        )
    }

    /// Adds text that keeps its layout.
    pub fn code(&mut self, text: &str) -> &mut Self {
        self.element("pre", "", text)
    }

    /// Adds such text, which shows once its `title` is clicked.
    pub(crate) fn folded(&mut self, title: &str, text: &str) -> &mut Self {
        self.0 += "<details>";
        self.element("summary", "", title).code(text).0 += "</details>\n";
        self
    }

    /// Adds equations, which must come from [`equation`](crate::math::equation).
    pub(crate) fn equations(&mut self, lines: &[String]) -> &mut Self {
        for line in lines {
            self.0 += &format!("<div class=\"equation\">{line}</div>\n");
        }
        self
    }

    /// Adds a table.
    pub fn table(&mut self, header: &[impl AsRef<str>], rows: &[Vec<String>]) -> &mut Self {
        self.0 += "<table><tr>";
        for cell in header.iter() {
            self.element("th", "", cell.as_ref());
        }
        for row in rows {
            self.0 += "</tr><tr>";
            for cell in row.iter() {
                let is_number = cell.parse::<f64>().is_ok();
                self.element("td", if is_number { " class=\"number\"" } else { "" }, cell);
            }
        }
        self.0 += "</tr></table>\n";
        self
    }

    /// Adds figures side by side. They must come from [`Plot::to_svg`](crate::Plot::to_svg).
    pub fn figures(&mut self, figures: &[String]) -> &mut Self {
        let inline = figures
            .concat()
            .replace(" xmlns=\"http://www.w3.org/2000/svg\"", "");
        self.0 += &format!("<div class=\"figures\">\n{inline}</div>\n");
        self
    }

    /// The HTML source.
    pub fn finish(self) -> String {
        self.0 + END
    }

    /// Whether `text` is the source of a page. Those of every release begin, and begin their style, alike.
    pub fn is_source(text: &str) -> bool {
        let first_rule = STYLE.split_inclusive('}').next().unwrap_or(STYLE);
        text.starts_with(HEAD)
            && text.contains(&format!("</title><style>{first_rule}"))
            && text.ends_with(END)
    }
}
