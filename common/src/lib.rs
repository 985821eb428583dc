//! Ids, time, units, frames and control messages of motecache.
