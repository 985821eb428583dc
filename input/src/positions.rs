//! Position tables.

use crate::number::Kind;
use crate::table::{Column, Schema, Table, Unique};
use crate::{Error, Parsed, quote, text};

/// A node's position in metres. `z` is 0 when the file has no heights.
#[derive(Debug, Clone, PartialEq)]
pub struct Place {
    pub id: String,
    pub x: f64,
    pub y: f64,
    pub z: f64,
}

pub(crate) const DEGREES: &str = "these are latitudes and longitudes, but positions must be in \
    metres; project them (to UTM, say) and name the columns `x` and `y`";

const ID: usize = 0;
const X: usize = 1;
const Y: usize = 2;
const Z: usize = 3;

const SCHEMA: Schema = Schema {
    columns: &[
        Column { required: false, ..Column::NODE },
        Column::required(&["x", "pos_x", "x_pos", "x_coord", "easting"], Kind::Length),
        Column::required(&["y", "pos_y", "y_pos", "y_coord", "northing"], Kind::Length),
        Column::optional(
            &["z", "pos_z", "z_pos", "z_coord", "height", "altitude", "alt", "elevation"],
            Kind::Length,
        ),
    ],
    orders: &[&[ID, X, Y], &[ID, X, Y, Z], &[X, Y]],
};

/// Reads a table of `node,x,y` with an optional `z`, in the file's order.
pub fn positions(bytes: &[u8]) -> Result<Parsed<Vec<Place>>, Error> {
    let text = text(bytes)?;
    let mut table = Table::read(&text, &SCHEMA)?;
    let mut seen = Unique::new();
    let mut places = Vec::new();
    for (index, row) in table.rows.iter().enumerate() {
        let id = if table.has(ID) { table.id(row, ID)? } else { index.to_string() };
        if !table.has_header() && is_fraction(&id) {
            let cause = format!(
                "{} may be an id or a coordinate; add a header such as `node,x,y` or `x,y,z`",
                quote(&id)
            );
            return Err(Error::at(row.line, cause));
        }
        seen.add(id.clone(), row.line, || format!("id {}", quote(&id)))?;
        let (x, y) = (table.number(row, X)?, table.number(row, Y)?);
        let z = if table.has(Z) { table.number(row, Z)? } else { 0.0 };
        places.push(Place { id, x, y, z });
    }
    if looks_like_degrees(places.iter().map(|place| [place.x, place.y])) {
        return Err(Error::at(table.rows[0].line, LIKE_DEGREES));
    }
    if !table.has(ID) {
        table.notes.push("the file has no ids, so the nodes were numbered from 0".into());
    }
    Ok(table.finish(places))
}

fn is_fraction(id: &str) -> bool {
    id.contains(['.', ',']) && crate::number::is_number(id)
}

pub(crate) const LIKE_DEGREES: &str = "the positions look like latitudes and longitudes, as they \
    all lie within 1 of each other; give them in metres, or move a field that is really this small \
    to the origin";

/// A field less than a metre across and away from the origin is a site given in degrees.
pub(crate) fn looks_like_degrees(points: impl Iterator<Item = [f64; 2]> + Clone) -> bool {
    let [(span_x, far_x), (span_y, far_y)] = [0, 1].map(|axis| {
        let values = points.clone().map(|point| point[axis]);
        let low = values.clone().fold(f64::INFINITY, f64::min);
        let high = values.fold(f64::NEG_INFINITY, f64::max);
        (high - low, low.abs().max(high.abs()))
    });
    let (span, far) = (span_x.max(span_y), far_x.max(far_y));
    span > 0.0 && span < 1.0 && far > 2.0 && far <= 180.0 && far_x.min(far_y) <= 90.0
}
