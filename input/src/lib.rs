//! Readers of the position, link, movement and demand files that motecache accepts.
