//! Scenarios, the emulated world and the engines of motecache.
