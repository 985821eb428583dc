//! The motecache sensor: routing, caching, transports and its process.
