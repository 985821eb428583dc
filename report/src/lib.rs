//! Result folders of motecache: writing them, and reading them back.

pub mod chart;
mod folder;
mod markup;
mod page;
pub mod rows;
pub mod summary;
mod text;

pub use folder::{Folder, Table};
pub use markup::rounded;
pub use page::{Cell, Page};
pub use text::describe;
