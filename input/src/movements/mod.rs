//! Movement files.

mod bonnmotion;
mod ns2;

use crate::positions::{LIKE_DEGREES, looks_like_degrees};
use crate::table::comment;
use crate::{Error, Parsed, text};

/// A node's path. It moves in a straight line from each point to the next, and stays at the last.
#[derive(Debug, Clone, PartialEq)]
pub struct Track {
    pub id: String,
    /// Never empty. Times start at 0 and never fall, and two equal times mean a jump.
    pub points: Vec<Waypoint>,
}

/// A position in metres at a time in seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Waypoint {
    pub time: f64,
    pub x: f64,
    pub y: f64,
    pub z: f64,
}

/// Reads an ns-2 or BonnMotion movement file into tracks, in the numeric order of their ids.
pub fn movements(bytes: &[u8]) -> Result<Parsed<Vec<Track>>, Error> {
    let Parsed { value: text, mut notes } = text(bytes)?;
    let tracks = if content(&text).any(|(_, line)| line.starts_with('$') || line.contains("$n")) {
        ns2::read(&text, &mut notes)?
    } else {
        bonnmotion::read(&text, &mut notes)?
    };
    if tracks.is_empty() {
        return Err(Error::in_file("the file has no movements in ns-2's or BonnMotion's format"));
    }
    let points = tracks.iter().flat_map(|track| &track.points);
    if looks_like_degrees(points.map(|point| [point.x, point.y])) {
        return Err(Error::in_file(LIKE_DEGREES));
    }
    Ok(Parsed { value: tracks, notes })
}

/// The lines that say something, with their numbers and without their comments.
fn content(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| comment(line).is_none()).filter_map(
        |(number, line)| {
            let code = line.split_once('#').map_or(line, |(code, _)| code);
            let code = code.trim_matches(|c: char| c.is_whitespace() || c == ';' || c == ',');
            (!code.is_empty()).then_some((number, code))
        },
    )
}
