//! The strokes, colours and lettering that all charts share.

use std::fmt::{Arguments, Write};

use crate::markup::escape;

pub(crate) const INK: &str = "#222";
pub(crate) const FAINT_INK: &str = "#666";
pub(crate) const GRID: &str = "#e4e4e4";
/// Okabe and Ito's colours, which stay apart under every common kind of colour blindness. Their
/// yellow is left out, being too faint on white.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
/// Outlines around the origin. Six shapes and seven colours give 42 different pairs.
const MARKERS: [&str; 6] = [
    "M-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "M-3.2-3.2h6.4v6.4h-6.4z",
    "M0-4.4L4.2 3.2H-4.2z",
    "M0-4.6L4.2 0L0 4.6L-4.2 0z",
    "M0 4.4L4.2-3.2H-4.2z",
    "M-1.3-4.2h2.6v2.9h2.9v2.6h-2.9v2.9h-2.6v-2.9h-2.9v-2.6h2.9z",
];
const LONGEST_LABEL: usize = 60;
const LEGEND_ROW: f64 = 18.0;

pub(crate) fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

/// A little more than most text takes, since the reader's font is unknown.
pub(crate) fn text_width(text: &str) -> f64 {
    text.chars().take(LONGEST_LABEL).map(|letter| if letter.is_ascii() { 6.8 } else { 12.0 }).sum()
}

#[derive(Default)]
pub(crate) struct Canvas(String);

impl Canvas {
    /// Adds markup as it is.
    pub(crate) fn put(&mut self, markup: Arguments) {
        _ = self.0.write_fmt(markup);
    }

    pub(crate) fn line(&mut self, (x1, y1): (f64, f64), (x2, y2): (f64, f64), style: &str) {
        self.put(format_args!(r#"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" {style}/>"#));
    }

    /// `anchor` is `start`, `middle` or `end`.
    pub(crate) fn text(&mut self, at: (f64, f64), anchor: &str, text: &str) {
        self.turned_text(at, anchor, 0, INK, text);
    }

    pub(crate) fn turned_text(
        &mut self,
        (x, y): (f64, f64),
        anchor: &str,
        degrees: i32,
        fill: &str,
        text: &str,
    ) {
        let mut shown: String = text.chars().take(LONGEST_LABEL).collect();
        if shown.len() < text.len() {
            shown.push('…');
        }
        let place = match degrees {
            0 => format!(r#"x="{x:.1}" y="{y:.1}""#),
            _ => format!(r#"transform="translate({x:.1} {y:.1}) rotate({degrees})""#),
        };
        let shown = escape(&shown);
        self.put(format_args!(
            r#"<text {place} text-anchor="{anchor}" fill="{fill}">{shown}</text>"#
        ));
    }

    pub(crate) fn marker(&mut self, (x, y): (f64, f64), series: usize) {
        let (shape, fill) = (MARKERS[series % MARKERS.len()], colour(series));
        self.put(format_args!(
            r#"<path transform="translate({x:.1} {y:.1})" d="{shape}" fill="{fill}"/>"#
        ));
    }

    /// Lays out the names in rows from the top, each behind the sample that `draw` puts around a
    /// point. Returns the height taken.
    pub(crate) fn legend<'a>(
        &mut self,
        names: impl Iterator<Item = &'a str>,
        (left, right): (f64, f64),
        draw: impl Fn(&mut Self, (f64, f64), usize),
    ) -> f64 {
        let (mut x, mut rows) = (left, 0.0);
        for (series, name) in names.enumerate().filter(|(_, name)| !name.is_empty()) {
            let width = 28.0 + text_width(name);
            if rows == 0.0 || (x > left && x + width > right) {
                (x, rows) = (left, rows + 1.0);
            }
            let y = rows * LEGEND_ROW - 6.0;
            draw(self, (x + 11.0, y), series);
            self.text((x + 27.0, y + 4.0), "start", name);
            x += width + 12.0;
        }
        rows * LEGEND_ROW
    }

    pub(crate) fn finish(self, width: f64, height: f64, description: &str) -> String {
        format!(
            concat!(
                r#"<svg xmlns="http://www.w3.org/2000/svg" width="{0:.0}" height="{1:.0}" "#,
                r#"viewBox="0 0 {0:.0} {1:.0}" role="img" aria-label="{2}" font-size="12" "#,
                r#"font-family="Helvetica, Arial, 'Liberation Sans', sans-serif">"#,
                r##"<rect width="100%" height="100%" fill="#fff"/>{3}</svg>"##,
                "\n"
            ),
            width,
            height,
            escape(description),
            self.0
        )
    }
}
