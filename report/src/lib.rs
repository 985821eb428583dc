//! Result folders of motecache: writing them, and reading them back.

mod folder;
pub mod rows;
pub mod summary;
mod text;

pub use folder::{Folder, Table};
pub use text::describe;
