//! Charts as SVG that stands alone, for a page or a paper.

mod axis;
pub(crate) mod canvas;
mod line;

pub use axis::Axis;
pub use line::{LineChart, Point, Series};
