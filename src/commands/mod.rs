//! A file for each command.

pub(crate) mod check;
pub(crate) mod ctl;
pub(crate) mod list;
pub(crate) mod place;
pub(crate) mod run;
pub(crate) mod topology;
